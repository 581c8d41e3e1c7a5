"""Generated kernels: integration and its discrete adjoint."""
