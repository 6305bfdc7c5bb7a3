"""The DSO's side: valuing a dispatch and issuing requests."""
