"""CGMES 2.4.15 and 3.0, through pandapower's converter, with what it gets wrong put right before and after."""
