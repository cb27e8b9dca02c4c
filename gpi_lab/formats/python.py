"""A Python file that defines a model. Reading it runs it, so only a name in `.py` leads here."""

import sys
import traceback
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

from gpi_lab.formats.source import Source
from gpi_lab.model.base import Model
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.wording import listed
from gpi_lab.timed.model import with_options

# Not `__main__`, so that a script's own run stays out of it.
_MODULE = "__model__"
_CHANGEABLE = "discount", "discount_rate", "sense"


@dataclass
class Defined:
    """Stands in for a `Draft`, for a model that is already built."""

    model: Any
    remarks: list[str] = field(default_factory=list)

    def build(self, _: Any, **options: Any) -> Any:
        changes = {name: options.pop(name) for name in _CHANGEABLE if name in options}
        for name, value in options.items():
            if value is not False and not (isinstance(value, tuple | list) and not value):
                raise InvalidModelError(f"{name} does not apply to a Python file. Set it there.")
        return with_options(self.model, changes)


def read(source: Source) -> Defined:
    """The model named `model`, or else the only one."""
    names = _run(source)
    models = {name: value for name, value in names.items() if isinstance(value, Model)}
    if "model" in models or len(set(map(id, models.values()))) == 1:
        return Defined(models.get("model") or next(iter(models.values())))
    found = f"several models: {listed(models)}" if models else "no model"
    raise source.error(
        f"The file defines {found}. Write model = ... at its top level, outside any "
        "`if __name__ == '__main__'`."
    )


def _run(source: Source) -> dict[str, Any]:
    """Run the file as Python runs a script: it may import its neighbours."""
    path, folder = str(source.path), str(source.path.resolve().parent)
    module = sys.modules[_MODULE] = ModuleType(_MODULE)
    module.__file__ = path
    arguments, sys.argv = sys.argv, [path]
    sys.path.insert(0, folder)
    try:
        exec(compile(source.data, path, "exec", dont_inherit=True), vars(module))
    except SyntaxError as error:
        raise source.error(f"SyntaxError: {error.msg}.", error.lineno) from None
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        line = next((frame.lineno for frame in reversed(frames) if frame.filename == path), None)
        kind = "" if isinstance(error, InvalidModelError) else f"{type(error).__name__}: "
        raise source.error(f"{kind}{error}", line) from error
    finally:
        sys.argv = arguments
        sys.modules.pop(_MODULE, None)
        if folder in sys.path:
            sys.path.remove(folder)
    return vars(module)
