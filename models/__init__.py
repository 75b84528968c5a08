"""The models of the zoo, a folder each. The names below are public: edited model functions use them."""

from macrozoo.models.var import minnesota

__all__ = ["minnesota"]
