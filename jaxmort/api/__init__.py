"""`Fits` and the public functions: thin, documented faces of the packages below."""
