"""The models of a scene that `auto` compares, all with the interface of `base.Model`."""
