"""The search methods, one in each file, and how a user's names and settings choose among them."""

from collections.abc import Mapping
from dataclasses import dataclass

from pydantic import ValidationError

from raymine.errors import InputError, suggest
from raymine.methods.annealing import Annealing
from raymine.methods.auto import Auto
from raymine.methods.closures import Closures
from raymine.methods.descent import Descent
from raymine.methods.evolution import Evolution
from raymine.methods.method import DownstreamMethod, Method, Turns
from raymine.methods.milp import Milp
from raymine.methods.network_flow import NetworkFlow
from raymine.methods.rolling_horizon import RollingHorizon
from raymine.methods.swarm import Swarm
from raymine.methods.tabu import Tabu
from raymine.methods.windows import Windows
from raymine.search.local.context import SearchContext
from raymine.search.starts.first_plans import STARTS

_KINDS: tuple[type[Method], ...] = (
    Auto,
    Annealing,
    Swarm,
    Evolution,
    Tabu,
    Descent,
    NetworkFlow,
    Closures,
    Windows,
    Milp,
    RollingHorizon,
)
METHODS = {kind.name: kind for kind in _KINDS}


@dataclass(frozen=True)
class Search:
    """The methods that a user named, with their settings, and the kind of start."""

    groups: tuple[tuple[Method, ...], ...]  # each island gets one, and its methods take turns there
    start: str = STARTS[0]

    @property
    def name(self) -> str:
        """As the user writes it: `,` between groups, and `+` within one."""
        return ",".join(self.name_on_island(number) for number in range(len(self.groups)))

    @property
    def methods(self) -> tuple[Method, ...]:
        return tuple(method for group in self.groups for method in group)

    @property
    def method(self) -> Method:
        """The one method, or one that stands for them all."""
        return _take_turns(self.methods)

    def on_island(self, number: int) -> Method:
        """The method for the island of that number. Islands with the same group begin with different methods of it."""
        group = self._find_group(number)
        first = number // len(self.groups) % len(group)
        return _take_turns(group[first:] + group[:first])

    def name_on_island(self, number: int) -> str:
        return "+".join(method.name for method in self._find_group(number))

    def borrows_schedules(self, number: int) -> bool:
        """Whether that island cannot change its schedule, while another can."""
        keeps = [all(isinstance(method, DownstreamMethod) for method in group) for group in self.groups]
        return keeps[number % len(keeps)] and not all(keeps)

    def _find_group(self, number: int) -> tuple[Method, ...]:
        return self.groups[number % len(self.groups)]

    @property
    def settings(self) -> dict[str, object]:
        """Every setting by name, defaults included."""
        return {"start": self.start} | {key: value for each in self.methods for key, value in each.model_dump().items()}

    def check_fit(self, context: SearchContext) -> None:
        """Raise `InputError` if one of the methods cannot work on the problem."""
        for method in self.methods:
            if reason := method.refusal(context):
                raise InputError(
                    f"The method `{method.name}` does not fit {context.problem.name}: {reason}. "
                    "Use `auto`, which fits every problem."
                )


def _take_turns(methods: tuple[Method, ...]) -> Method:
    return Turns(methods=methods) if methods[1:] else methods[0]


def choose(method: str, settings: Mapping[str, object]) -> Search:
    """The search that a user asks for. Raises `InputError` for an unknown method or a bad setting.

    `method` is a name, or several joined by `+` and `,`. A setting's value may be text.
    """
    groups = [[name.strip() for name in group.split("+")] for group in str(method).split(",")]
    names = [name for group in groups for name in group]
    for name in names:
        if name not in METHODS:
            raise InputError(f"There is no method `{name}`. {suggest(name, METHODS)}")
    known = ["start", *(key for name in names for key in METHODS[name].model_fields)]
    for key in settings:
        if key not in known:
            owners = [name for name, kind in METHODS.items() if key in kind.model_fields]
            remedy = f"It belongs to `{'` and `'.join(owners)}`." if owners else suggest(str(key), known)
            raise InputError(f"The method `{method}` has no setting `{key}`. {remedy}")
    start = str(settings.get("start", STARTS[0]))
    if start not in STARTS:
        raise InputError(f"The setting `start` is `{start}`. {suggest(start, STARTS)}")
    return Search(tuple(tuple(_configure_method(METHODS[name], settings) for name in own) for own in groups), start)


def _configure_method(kind: type[Method], settings: Mapping[str, object]) -> Method:
    try:
        return kind.model_validate({key: value for key, value in settings.items() if key in kind.model_fields})
    except ValidationError as error:
        faults = (
            f"The setting `{fault['loc'][0]}` is `{fault['input']}`. {fault['msg'].replace('Input', 'It', 1)}."
            for fault in error.errors()
        )
        raise InputError("\n".join(faults)) from None
