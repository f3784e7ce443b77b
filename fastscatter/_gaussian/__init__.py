"""The tests on covariance matrices, such as Box's M."""
