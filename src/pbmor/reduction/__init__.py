"""From a full model to a reduced one. `pipeline` is the way through; `methods` differ in how they choose."""
