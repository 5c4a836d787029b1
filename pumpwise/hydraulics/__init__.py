"""What water does, in SI: the EPANET network and the plain tank balance."""
