"""Where uploads are read and jobs are solved: warm local processes, or Dask. None of it touches the database."""
