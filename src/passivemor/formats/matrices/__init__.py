"""Files of matrices: MATLAB's, NumPy's and Matrix Market."""
