from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Result(_message.Message):
    __slots__ = ("plan", "study", "simulation", "notes")
    PLAN_FIELD_NUMBER: _ClassVar[int]
    STUDY_FIELD_NUMBER: _ClassVar[int]
    SIMULATION_FIELD_NUMBER: _ClassVar[int]
    NOTES_FIELD_NUMBER: _ClassVar[int]
    plan: PlanResult
    study: StudyResult
    simulation: SimulationResult
    notes: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, plan: _Optional[_Union[PlanResult, _Mapping]] = ..., study: _Optional[_Union[StudyResult, _Mapping]] = ..., simulation: _Optional[_Union[SimulationResult, _Mapping]] = ..., notes: _Optional[_Iterable[str]] = ...) -> None: ...

class PlanResult(_message.Message):
    __slots__ = ("figures", "holdout", "bound", "gap", "method", "seed", "islands", "elapsed_seconds", "interrupted", "decisions", "phases", "by_island")
    FIGURES_FIELD_NUMBER: _ClassVar[int]
    HOLDOUT_FIELD_NUMBER: _ClassVar[int]
    BOUND_FIELD_NUMBER: _ClassVar[int]
    GAP_FIELD_NUMBER: _ClassVar[int]
    METHOD_FIELD_NUMBER: _ClassVar[int]
    SEED_FIELD_NUMBER: _ClassVar[int]
    ISLANDS_FIELD_NUMBER: _ClassVar[int]
    ELAPSED_SECONDS_FIELD_NUMBER: _ClassVar[int]
    INTERRUPTED_FIELD_NUMBER: _ClassVar[int]
    DECISIONS_FIELD_NUMBER: _ClassVar[int]
    PHASES_FIELD_NUMBER: _ClassVar[int]
    BY_ISLAND_FIELD_NUMBER: _ClassVar[int]
    figures: Figures
    holdout: Figures
    bound: float
    gap: float
    method: str
    seed: int
    islands: int
    elapsed_seconds: float
    interrupted: bool
    decisions: _containers.RepeatedCompositeFieldContainer[Decision]
    phases: _containers.RepeatedCompositeFieldContainer[Phase]
    by_island: _containers.RepeatedCompositeFieldContainer[Island]
    def __init__(self, figures: _Optional[_Union[Figures, _Mapping]] = ..., holdout: _Optional[_Union[Figures, _Mapping]] = ..., bound: _Optional[float] = ..., gap: _Optional[float] = ..., method: _Optional[str] = ..., seed: _Optional[int] = ..., islands: _Optional[int] = ..., elapsed_seconds: _Optional[float] = ..., interrupted: bool = ..., decisions: _Optional[_Iterable[_Union[Decision, _Mapping]]] = ..., phases: _Optional[_Iterable[_Union[Phase, _Mapping]]] = ..., by_island: _Optional[_Iterable[_Union[Island, _Mapping]]] = ...) -> None: ...

class Decision(_message.Message):
    __slots__ = ("name", "units", "options", "open")
    NAME_FIELD_NUMBER: _ClassVar[int]
    UNITS_FIELD_NUMBER: _ClassVar[int]
    OPTIONS_FIELD_NUMBER: _ClassVar[int]
    OPEN_FIELD_NUMBER: _ClassVar[int]
    name: str
    units: _containers.RepeatedScalarFieldContainer[int]
    options: _containers.RepeatedScalarFieldContainer[str]
    open: _containers.RepeatedScalarFieldContainer[bool]
    def __init__(self, name: _Optional[str] = ..., units: _Optional[_Iterable[int]] = ..., options: _Optional[_Iterable[str]] = ..., open: _Optional[_Iterable[bool]] = ...) -> None: ...

class Phase(_message.Message):
    __slots__ = ("mine", "number", "first_period", "last_period", "top_bench", "bottom_bench", "amounts")
    class AmountsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    MINE_FIELD_NUMBER: _ClassVar[int]
    NUMBER_FIELD_NUMBER: _ClassVar[int]
    FIRST_PERIOD_FIELD_NUMBER: _ClassVar[int]
    LAST_PERIOD_FIELD_NUMBER: _ClassVar[int]
    TOP_BENCH_FIELD_NUMBER: _ClassVar[int]
    BOTTOM_BENCH_FIELD_NUMBER: _ClassVar[int]
    AMOUNTS_FIELD_NUMBER: _ClassVar[int]
    mine: str
    number: int
    first_period: int
    last_period: int
    top_bench: float
    bottom_bench: float
    amounts: _containers.ScalarMap[str, float]
    def __init__(self, mine: _Optional[str] = ..., number: _Optional[int] = ..., first_period: _Optional[int] = ..., last_period: _Optional[int] = ..., top_bench: _Optional[float] = ..., bottom_bench: _Optional[float] = ..., amounts: _Optional[_Mapping[str, float]] = ...) -> None: ...

class Island(_message.Message):
    __slots__ = ("method", "objective", "records", "adopted")
    METHOD_FIELD_NUMBER: _ClassVar[int]
    OBJECTIVE_FIELD_NUMBER: _ClassVar[int]
    RECORDS_FIELD_NUMBER: _ClassVar[int]
    ADOPTED_FIELD_NUMBER: _ClassVar[int]
    method: str
    objective: float
    records: int
    adopted: int
    def __init__(self, method: _Optional[str] = ..., objective: _Optional[float] = ..., records: _Optional[int] = ..., adopted: _Optional[int] = ...) -> None: ...

class Figures(_message.Message):
    __slots__ = ("objective", "feasible", "npv", "penalty", "deviations", "scenarios", "violations", "irr", "payback", "cvar")
    class DeviationsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: Deviation
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[Deviation, _Mapping]] = ...) -> None: ...
    OBJECTIVE_FIELD_NUMBER: _ClassVar[int]
    FEASIBLE_FIELD_NUMBER: _ClassVar[int]
    NPV_FIELD_NUMBER: _ClassVar[int]
    PENALTY_FIELD_NUMBER: _ClassVar[int]
    DEVIATIONS_FIELD_NUMBER: _ClassVar[int]
    SCENARIOS_FIELD_NUMBER: _ClassVar[int]
    VIOLATIONS_FIELD_NUMBER: _ClassVar[int]
    IRR_FIELD_NUMBER: _ClassVar[int]
    PAYBACK_FIELD_NUMBER: _ClassVar[int]
    CVAR_FIELD_NUMBER: _ClassVar[int]
    objective: float
    feasible: bool
    npv: Spread
    penalty: float
    deviations: _containers.MessageMap[str, Deviation]
    scenarios: int
    violations: _containers.RepeatedScalarFieldContainer[str]
    irr: Percentiles
    payback: Percentiles
    cvar: float
    def __init__(self, objective: _Optional[float] = ..., feasible: bool = ..., npv: _Optional[_Union[Spread, _Mapping]] = ..., penalty: _Optional[float] = ..., deviations: _Optional[_Mapping[str, Deviation]] = ..., scenarios: _Optional[int] = ..., violations: _Optional[_Iterable[str]] = ..., irr: _Optional[_Union[Percentiles, _Mapping]] = ..., payback: _Optional[_Union[Percentiles, _Mapping]] = ..., cvar: _Optional[float] = ...) -> None: ...

class Percentiles(_message.Message):
    __slots__ = ("p10", "p50", "p90")
    P10_FIELD_NUMBER: _ClassVar[int]
    P50_FIELD_NUMBER: _ClassVar[int]
    P90_FIELD_NUMBER: _ClassVar[int]
    p10: float
    p50: float
    p90: float
    def __init__(self, p10: _Optional[float] = ..., p50: _Optional[float] = ..., p90: _Optional[float] = ...) -> None: ...

class Spread(_message.Message):
    __slots__ = ("mean", "p10", "p50", "p90")
    MEAN_FIELD_NUMBER: _ClassVar[int]
    P10_FIELD_NUMBER: _ClassVar[int]
    P50_FIELD_NUMBER: _ClassVar[int]
    P90_FIELD_NUMBER: _ClassVar[int]
    mean: float
    p10: float
    p50: float
    p90: float
    def __init__(self, mean: _Optional[float] = ..., p10: _Optional[float] = ..., p50: _Optional[float] = ..., p90: _Optional[float] = ...) -> None: ...

class Deviation(_message.Message):
    __slots__ = ("under", "over")
    UNDER_FIELD_NUMBER: _ClassVar[int]
    OVER_FIELD_NUMBER: _ClassVar[int]
    under: float
    over: float
    def __init__(self, under: _Optional[float] = ..., over: _Optional[float] = ...) -> None: ...

class StudyResult(_message.Message):
    __slots__ = ("figures", "solves")
    class FiguresEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    FIGURES_FIELD_NUMBER: _ClassVar[int]
    SOLVES_FIELD_NUMBER: _ClassVar[int]
    figures: _containers.ScalarMap[str, float]
    solves: _containers.RepeatedCompositeFieldContainer[StudySolve]
    def __init__(self, figures: _Optional[_Mapping[str, float]] = ..., solves: _Optional[_Iterable[_Union[StudySolve, _Mapping]]] = ...) -> None: ...

class StudySolve(_message.Message):
    __slots__ = ("run", "label", "feasible", "figures")
    class FiguresEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    RUN_FIELD_NUMBER: _ClassVar[int]
    LABEL_FIELD_NUMBER: _ClassVar[int]
    FEASIBLE_FIELD_NUMBER: _ClassVar[int]
    FIGURES_FIELD_NUMBER: _ClassVar[int]
    run: str
    label: str
    feasible: bool
    figures: _containers.ScalarMap[str, float]
    def __init__(self, run: _Optional[str] = ..., label: _Optional[str] = ..., feasible: bool = ..., figures: _Optional[_Mapping[str, float]] = ...) -> None: ...

class SimulationResult(_message.Message):
    __slots__ = ("samples", "blocks", "realisations", "variables")
    SAMPLES_FIELD_NUMBER: _ClassVar[int]
    BLOCKS_FIELD_NUMBER: _ClassVar[int]
    REALISATIONS_FIELD_NUMBER: _ClassVar[int]
    VARIABLES_FIELD_NUMBER: _ClassVar[int]
    samples: int
    blocks: int
    realisations: int
    variables: _containers.RepeatedCompositeFieldContainer[SimulatedVariable]
    def __init__(self, samples: _Optional[int] = ..., blocks: _Optional[int] = ..., realisations: _Optional[int] = ..., variables: _Optional[_Iterable[_Union[SimulatedVariable, _Mapping]]] = ...) -> None: ...

class SimulatedVariable(_message.Message):
    __slots__ = ("name", "domain", "samples", "mean", "declustered_mean", "simulated_mean", "error", "cover")
    NAME_FIELD_NUMBER: _ClassVar[int]
    DOMAIN_FIELD_NUMBER: _ClassVar[int]
    SAMPLES_FIELD_NUMBER: _ClassVar[int]
    MEAN_FIELD_NUMBER: _ClassVar[int]
    DECLUSTERED_MEAN_FIELD_NUMBER: _ClassVar[int]
    SIMULATED_MEAN_FIELD_NUMBER: _ClassVar[int]
    ERROR_FIELD_NUMBER: _ClassVar[int]
    COVER_FIELD_NUMBER: _ClassVar[int]
    name: str
    domain: str
    samples: int
    mean: float
    declustered_mean: float
    simulated_mean: float
    error: float
    cover: float
    def __init__(self, name: _Optional[str] = ..., domain: _Optional[str] = ..., samples: _Optional[int] = ..., mean: _Optional[float] = ..., declustered_mean: _Optional[float] = ..., simulated_mean: _Optional[float] = ..., error: _Optional[float] = ..., cover: _Optional[float] = ...) -> None: ...
