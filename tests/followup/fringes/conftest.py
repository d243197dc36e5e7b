from prepare.voltages.conftest import delays, quick_earth

__all__ = ["delays", "quick_earth"]
