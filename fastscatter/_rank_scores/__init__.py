"""The rank test's scores, and the densities under which they are optimal."""
