"""Time the compiled FISTA kernel against plain NumPy: python benchmarks/fista.py."""

import time
from collections.abc import Callable

import numpy as np

from aerolign.nguyen2020.superres import propagate
from aerolign.settings.stages import SuperResolutionSettings

Solver = Callable[[np.ndarray, np.ndarray, SuperResolutionSettings], np.ndarray]


def plain_fista(
    sparse: np.ndarray, known: np.ndarray, settings: SuperResolutionSettings
) -> np.ndarray:
    """Algorithm 1 of Nguyen et al. 2020, line by line, in the precision of `sparse`."""
    x, y, t = sparse, sparse, 1.0
    for _ in range(settings.iterations):
        edged = np.pad(y, 1, mode="edge")
        around = edged[:-2, 1:-1] + edged[2:, 1:-1] + edged[1:-1, :-2] + edged[1:-1, 2:]
        moved = y - settings.step * 2 * (4 * y - around)
        shrunk = np.sign(moved) * np.maximum(np.abs(moved) - settings.l1_weight * settings.step, 0)
        next_x, next_t = np.where(known, sparse, shrunk), (1 + (1 + 4 * t * t) ** 0.5) / 2
        x, y, t = next_x, next_x + (t - 1) / next_t * (next_x - x), next_t
    return y


def main() -> None:
    rng = np.random.default_rng(0)
    heights_m = np.kron(rng.uniform(0, 20, (11, 10)), np.ones((50, 50)))
    known = rng.random(heights_m.shape) < 0.1
    known[200:300, 100:250] = False  # a pond
    sparse = np.where(known, heights_m, 0)
    settings = SuperResolutionSettings(iterations=600, tolerance=0)

    def timed(solver: Solver, dtype: type, repeats: int) -> tuple[float, np.ndarray]:
        seconds = []
        for _ in range(repeats):
            start = time.process_time()
            dense = solver(sparse.astype(dtype), known, settings)
            seconds.append(time.process_time() - start)
        return min(seconds), dense

    kernel_s, dense = timed(propagate, np.float32, 7)
    print("600 iterations on 500 x 550 pixels of generated heights, best CPU time")
    print(f"kernel, float32  {kernel_s:6.3f} s")
    for dtype in (np.float64, np.float32):
        plain_s, expected = timed(plain_fista, dtype, 2)
        print(
            f"NumPy, {dtype.__name__}   {plain_s:6.3f} s  {plain_s / kernel_s:3.0f} x the kernel, "
            f"largest difference {np.abs(dense - expected).max():.1e} m"
        )


if __name__ == "__main__":
    main()
