"""Mean absolute errors, in points, that an independent NumPy and SciPy implementation reaches."""

EXAMPLES = ("itraxx-s3", "itraxx-s9-5y", "itraxx-s42", "cdx-ig13")
BEST_FITS = {
    "gaussian": (1.510, 2.548, 3.006, 0.404),
    "three-state": (0.023, 0.296, 0.008, 0.098),
    "stochastic-correlation": (0.774, 0.880, 0.039, 0.407),
    "shifted-gamma": (0.452, 0.498, 0.083, 1.024),
    "nig": (0.397, 0.513, 0.121, 0.158),
    "nts": (0.207, 0.445, 0.089, 0.149),
    "double-t": (0.292, 0.505, 0.161, 0.483),
    "cgmy": (0.288, 0.493, 0.072, 0.153),
    "cdpl": (0.197, 0.445, 0.006, 0.295),
}
