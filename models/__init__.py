"""The models of the zoo, a folder each. The names below are public: edited model functions use them."""

from macrozoo.models.var import delayed, is_stable, minnesota, regime_errors

__all__ = ["delayed", "is_stable", "minnesota", "regime_errors"]
