"""Every use of JAX's internals and of the compiler's options."""
