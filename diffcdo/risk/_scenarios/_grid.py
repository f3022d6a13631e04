"""Prices over a grid of model parameters and market inputs."""

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ..._core.checks import as_float, require
from ..._core.compiling import announced
from ..._core.devices import local_devices, widths
from ..._core.errors import InputError, unknown_name, warn
from ..._core.executor import in_order
from ..._core.module import Module
from ..._core.replicates import SUFFIX
from ..._core.settings import DEFAULT_SETTINGS, Settings
from ..._core.tables import Column, ShownAsTable, Table, tranche_labels
from ...engines import AbstractEngine
from ...market import DiscountCurve, Pillars, Pool, as_spreads
from ...models import AbstractModel, Domain, is_defined
from ...products import FIGURES, MEAN_TOLERANCE, Pricer, PricingContext, Tranches, prepare

MAX_POINTS = 10_000_000
# Each market input's range. The limits refuse percent or bp given as a decimal.
_MARKET_INPUTS = {
    "hazard": (0.0, 100.0),
    "spread": (0.0, 5.0),
    "spread_multiple": (0.0, 1000.0),
    "recovery": (0.0, 0.999),
    "rate": (-0.2, 0.5),
    "rate_shift": (-0.5, 0.5),
}
_CHUNKS_PER_TASK = 32
_ROWS_SHOWN = 40


@final
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Grid(ShownAsTable):
    """Figures as in `Valuation`, with one axis for each entry of `axes`, then the tranche.

    Attributes:
        axes: The values of each input that varies.
        attach, detach: The tranches' points, as shares of the pool.
        upfront, protection, expected_loss: Shares of the outstanding tranche notional.
        par_spread: A decimal a year.
        annuity: The risky annuity, in years.
        standard_error: A simulation's error in each figure; else None.
    """

    axes: dict[str, Float[np.ndarray, " value"]]
    attach: Float[np.ndarray, " tranche"]
    detach: Float[np.ndarray, " tranche"]
    upfront: Float[np.ndarray, "*axes tranche"]
    par_spread: Float[np.ndarray, "*axes tranche"]
    protection: Float[np.ndarray, "*axes tranche"]
    annuity: Float[np.ndarray, "*axes tranche"]
    expected_loss: Float[np.ndarray, "*axes tranche"]
    standard_error: "Grid | None" = None

    def to_frame(self) -> Any:
        """One row for each point and tranche, indexed by the axes, in decimals."""
        frame = self._table(self.upfront.size).frame().reset_index()
        return frame.set_index([*self.axes, "tranche"])

    def _tables(self) -> Sequence[Table]:
        return [self._table(min(self.upfront.size, _ROWS_SHOWN))]

    def _table(self, rows: int) -> Table:
        *places, tranche = np.unravel_index(np.arange(rows), self.upfront.shape)
        columns = [
            Column(name, values[place], format=".6g", heading=name)
            for (name, values), place in zip(self.axes.items(), places, strict=True)
        ]
        labels = np.array(tranche_labels(self.attach, self.detach))
        columns.append(Column("tranche", labels[tranche]))
        for name, unit in zip(FIGURES, ("%", "bp", "%", "", "%"), strict=True):
            columns.append(Column(name, getattr(self, name).ravel()[:rows], unit, ".3f"))
        if self.standard_error is not None:
            errors = self.standard_error._table(rows).columns[-len(FIGURES) :]
            columns += [dataclasses.replace(c, key=c.key + SUFFIX, format=".2g") for c in errors]
        hidden = self.upfront.size - rows
        notes = [f"{hidden} more rows: see to_frame()."] if hidden else []
        return Table("Value to the protection buyer over a grid", columns, notes)


def grid(
    model: AbstractModel,
    pool: Pool,
    tranches: Tranches,
    rates: DiscountCurve,
    *,
    over: Mapping[str, ArrayLike | Sequence[float]],
    engine: AbstractEngine | str | None = None,
    settings: Settings = DEFAULT_SETTINGS,
    chunk: int | None = None,
    client: Any = None,
) -> Grid:
    """Price at every combination of the values in `over`, under `vmap`, `chunk` points at a time.

    Args:
        model: The model of default dependence.
        pool: The names, as quotes or as hazards.
        tranches: The tranches to price.
        rates: The discount curve.
        over: Lists of values in decimals, by name. A name is a model parameter, or "hazard" or
            "spread" (every name's, flat), "spread_multiple" (of the pool's spreads, or else its
            hazards), "recovery", "rate" (flat) or "rate_shift".
        engine: How losses are computed; by default the fastest exact engine for the pool.
        settings: The resolution of the numerics.
        chunk: The number of points priced at once on each local JAX device.
        client: A Dask client or scheduler address, whose workers then share the chunks.

    Returns:
        The figures at each point; NaN, with a warning, where the model is not defined.
    """
    hazards = prepare(model, pool, tranches, rates)
    axes = _checked_axes(over, model)
    trade: dict[str, Any] = {"date": tranches.date, "convention": tranches.convention}
    if pool.upfronts is not None:
        pool = as_spreads(pool, rates, **trade)
    if "spread" in axes and pool.spreads is None:
        longest = tranches.maturity[int(np.argmax(tranches.schedule.maturity_index))]
        pool = dataclasses.replace(pool, tenors=(longest,), index_tenors=True)
        pool = pool.with_spreads(np.full(len(hazards.curves()[1]), axes["spread"][0]))
    # Quoted spreads are bootstrapped at each point, since recovery and rates change the hazards.
    quoted = pool.spreads is not None and "hazard" not in axes and _MARKET_INPUTS.keys() & axes
    start = _at_recovery(hazards, axes["recovery"][0]) if "recovery" in axes else hazards
    surface = _Surface(
        PricingContext(engine, settings).pricer(model, start, tranches).moving(model, axes),
        model,
        (pool if quoted else hazards).unlabelled(),
        rates,
        pool.pillars(**trade) if quoted else None,
        tuple(axes),
    )
    shape = tuple(len(values) for values in axes.values())
    points = np.stack(np.meshgrid(*axes.values(), indexing="ij"), -1).reshape(-1, len(axes))
    if chunk is None:
        # On a CPU, larger chunks would each need fresh memory pages.
        chunk = min(surface.pricer.batch_size(model, hazards, widths().grid_numbers), len(points))
    elif not (isinstance(chunk, int) and chunk > 0):
        raise InputError(f"chunk is {chunk!r}. Give a positive number of points, or leave it out.")

    tasks = np.split(points, range(0, len(points), chunk * _CHUNKS_PER_TASK)[1:])
    task = functools.partial(_price_points, surface, chunk)
    figures, errors = zip(*in_order(task, tasks, label="Pricing", client=client), strict=True)
    figures = np.concatenate(figures)
    _report(points, tuple(axes), figures, np.concatenate(errors))

    def of(stacked: np.ndarray, error: Grid | None = None) -> Grid:
        named: Any = {name: stacked[:, i].reshape(*shape, -1) for i, name in enumerate(FIGURES)}
        ends = np.asarray(tranches.attach), np.asarray(tranches.detach)
        return Grid(axes, *ends, **named, standard_error=error)

    noise = figures[:, len(FIGURES) :]
    return of(figures, of(noise) if noise.size else None)


@final
class _Surface(Module):
    """The figures, then any standard errors, as a function of the values of `names`."""

    pricer: Pricer
    model: AbstractModel
    pool: Pool
    rates: DiscountCurve
    pillars: Pillars | None
    names: tuple[str, ...] = eqx.field(static=True)

    def __call__(
        self, point: Float[Array, " axis"]
    ) -> tuple[Float[Array, "figure tranche"], Array]:
        at = dict(zip(self.names, point, strict=True))
        own = self.model.parameters
        model = self.model.replace(
            **{name: jnp.full_like(own[name], at[name]) for name in at if name in own}
        )
        rates = DiscountCurve.flat(at["rate"]) if "rate" in at else self.rates
        rates = rates.shifted(at["rate_shift"]) if "rate_shift" in at else rates
        pool = _at_recovery(self.pool, at["recovery"]) if "recovery" in at else self.pool
        for name, leaf in (("hazard", "hazards"), ("spread", "spreads")):
            if name in at:
                flat = jnp.full_like(getattr(pool, leaf), at[name])
                pool = dataclasses.replace(pool, **{leaf: flat})
        pool = pool.scaled(at["spread_multiple"]) if "spread_multiple" in at else pool
        pool = pool if self.pillars is None else pool.bootstrap_on(self.pillars, rates)
        value = self.pricer(model, pool, rates)
        found = [part for part in (value, value.standard_error) if part is not None]
        figures = jnp.stack([getattr(part, name) for part in found for name in FIGURES])
        error = value.mean_error * (value.standard_error is None)
        return jnp.where(is_defined(model), figures, jnp.nan), error


def _at_recovery(pool: Pool, recovery: Any) -> Pool:
    return dataclasses.replace(pool, recovery=recovery)


@announced("the grid", static_argnames="devices")
def _price_chunk(surface: _Surface, points: Float[Array, "point axis"], devices: tuple) -> Any:
    on_one_device = jax.vmap(_Surface.__call__, (None, 0))
    if len(devices) == 1:
        return on_one_device(surface, points)
    split, whole = jax.sharding.PartitionSpec("point"), jax.sharding.PartitionSpec()
    mesh = jax.sharding.Mesh(np.array(devices), ("point",))
    return jax.shard_map(
        on_one_device, mesh=mesh, in_specs=(whole, split), out_specs=split, check_vma=False
    )(surface, points)


def _price_points(surface: _Surface, chunk: int, points: np.ndarray) -> tuple[np.ndarray, ...]:
    devices = tuple(local_devices())
    step = chunk * len(devices)
    padded = np.pad(points, ((0, -len(points) % step), (0, 0)), "edge")
    parts = [
        _price_chunk(surface, part, devices) for part in padded.reshape(-1, step, points.shape[1])
    ]
    return tuple(np.concatenate(column)[: len(points)] for column in zip(*parts, strict=True))


def _checked_axes(over: Mapping[str, Any], model: AbstractModel) -> dict[str, np.ndarray]:
    if not isinstance(over, Mapping) or not over:
        raise InputError('Give the grid as over={"rho": [0.1, 0.2], ...}, with at least one name.')
    axes = {}
    for name, values in over.items():
        if name not in model.domains and name not in _MARKET_INPUTS:
            raise unknown_name("grid input", name, [*model.domains, *_MARKET_INPUTS])
        axes[name] = values = np.asarray(as_float(values, name))
        if values.ndim != 1 or not values.size:
            raise InputError(f"The grid's {name} has shape {values.shape}. Give a flat list.")
        domain = model.domains.get(name) or Domain(*_MARKET_INPUTS[name], "[]")
        require(
            values, domain.contains, f"The grid's {name} has {{}}, outside {domain}. Give decimals."
        )
    if {"hazard", "spread"} <= axes.keys():
        raise InputError("hazard and spread both set the pool's curves. Keep one of them.")
    if (count := math.prod(map(len, axes.values()))) > MAX_POINTS:
        raise InputError(f"The grid has {count:,} points; the limit is {MAX_POINTS:,}. Split it.")
    return axes


def _report(
    points: np.ndarray, names: Sequence[str], figures: np.ndarray, errors: np.ndarray
) -> None:
    missing = ~np.isfinite(figures).all(axis=(1, 2))
    for flagged, fault in (
        (missing, "are NaN, as the model is not defined there or the spreads have no hazards"),
        (~missing & (errors > MEAN_TOLERANCE), "are inaccurate; raise the resolution"),
    ):
        if flagged.any():
            first = zip(names, points[np.argmax(flagged)], strict=True)
            where = ", ".join(f"{name}={value:g}" for name, value in first)
            warn(f"{flagged.sum()} of {len(points)} grid points {fault}. The first is at {where}.")
