"""`PhotonList`, a file for each group of methods, and the queries that return one."""
