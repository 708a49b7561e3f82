"""How often do gamma-ray bursts have spectral lines? Exact inference after Band et al. 1997.

The names in ``__init__.pyi`` are the public interface; modules below it may change. Each name is
imported when it is first used.
"""

import lazy_loader

from bayesline.version import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
