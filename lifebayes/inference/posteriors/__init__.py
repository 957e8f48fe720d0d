"""Every way of computing a posterior, behind the one interface in `base`."""
