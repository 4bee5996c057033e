"""Games, quadratic programs and bounds: each to an LCP, and its solutions back."""
