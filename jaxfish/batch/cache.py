"""The per-user cache of compiled kernels, which the command line turns on."""

import os
from pathlib import Path

import jax
from platformdirs import user_cache_path


def use_compilation_cache() -> None:
    """Keep to a cache that JAX has been given, and do without one where none can be written."""
    if not jax.config.values["jax_compilation_cache_dir"]:
        base = Path(os.environ.get("JAXFISH_CACHE_DIR") or user_cache_path("jaxfish"))
        folder = base / "kernels"
        try:
            # What is in the cache gets run, so nobody else may write there.
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError:
            return
        if not os.access(folder, os.W_OK):
            return
        jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
