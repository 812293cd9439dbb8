"""The processes that share a job, and arrays and sparse matrices whose rows are spread over them."""
