"""`PhotonList`."""
