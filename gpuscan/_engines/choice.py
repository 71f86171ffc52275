"""Choose an engine by name, in the process that will run it."""

from gpuscan._engines.contract import Engine
from gpuscan._errors import InputError, suggestion

ENGINE_NAMES = ("auto", "cpu", "cuda", "numpy")


def check_engine_name(name: str) -> None:
    """Refuse an unknown name. Touches no device, so it is safe while building a graph."""
    if name not in ENGINE_NAMES:
        raise InputError(f"There is no engine {name!r}; {suggestion(name, ENGINE_NAMES)}")


def choose_engine(name: str) -> tuple[str, Engine]:
    """The engine that ``name`` stands for in this process, and its own name."""
    check_engine_name(name)
    if name == "numpy":
        from gpuscan._engines import reference

        return "numpy", reference.judge
    from gpuscan._engines import cpu

    return "cpu", cpu.judge
