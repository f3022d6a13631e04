"""A contract for import-linter: a module whose name starts with `_` is its own folder's alone."""

from importlinter import Contract, ContractCheck, output


def is_hidden(imported, importer):
    """Whether a private part of the imported name lies in a folder that the importer is not in."""
    parts = imported.split(".")
    return any(
        part.startswith("_") and not f"{importer}.".startswith(".".join(parts[:depth]) + ".")
        for depth, part in enumerate(parts)
    )


class PrivateModules(Contract):
    def check(self, graph, verbose):
        found = [
            f"{importer} -> {imported}"
            for importer in sorted(graph.modules)
            for imported in graph.find_modules_directly_imported_by(importer)
            if is_hidden(imported, importer) and not imported.startswith("diffcdo._core.")
        ]
        return ContractCheck(kept=not found, metadata={"found": found})

    def render_broken_contract(self, check):
        for line in check.metadata["found"]:
            output.print_error(f"{line}: import the name from that folder's __init__ instead")
