from google.protobuf import timestamp_pb2 as _timestamp_pb2
from raymine.service.v1 import result_pb2 as _result_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class JobSpec(_message.Message):
    __slots__ = ("files", "problem", "solve", "evaluation", "study", "simulation", "labels", "experiment")
    class FilesEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: str
        def __init__(self, key: _Optional[str] = ..., value: _Optional[str] = ...) -> None: ...
    class LabelsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: str
        def __init__(self, key: _Optional[str] = ..., value: _Optional[str] = ...) -> None: ...
    FILES_FIELD_NUMBER: _ClassVar[int]
    PROBLEM_FIELD_NUMBER: _ClassVar[int]
    SOLVE_FIELD_NUMBER: _ClassVar[int]
    EVALUATION_FIELD_NUMBER: _ClassVar[int]
    STUDY_FIELD_NUMBER: _ClassVar[int]
    SIMULATION_FIELD_NUMBER: _ClassVar[int]
    LABELS_FIELD_NUMBER: _ClassVar[int]
    EXPERIMENT_FIELD_NUMBER: _ClassVar[int]
    files: _containers.ScalarMap[str, str]
    problem: str
    solve: Solve
    evaluation: Evaluation
    study: Study
    simulation: Simulation
    labels: _containers.ScalarMap[str, str]
    experiment: str
    def __init__(self, files: _Optional[_Mapping[str, str]] = ..., problem: _Optional[str] = ..., solve: _Optional[_Union[Solve, _Mapping]] = ..., evaluation: _Optional[_Union[Evaluation, _Mapping]] = ..., study: _Optional[_Union[Study, _Mapping]] = ..., simulation: _Optional[_Union[Simulation, _Mapping]] = ..., labels: _Optional[_Mapping[str, str]] = ..., experiment: _Optional[str] = ...) -> None: ...

class Search(_message.Message):
    __slots__ = ("time_seconds", "rounds", "gap", "seed", "method", "settings", "fix_schedule")
    class SettingsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: str
        def __init__(self, key: _Optional[str] = ..., value: _Optional[str] = ...) -> None: ...
    TIME_SECONDS_FIELD_NUMBER: _ClassVar[int]
    ROUNDS_FIELD_NUMBER: _ClassVar[int]
    GAP_FIELD_NUMBER: _ClassVar[int]
    SEED_FIELD_NUMBER: _ClassVar[int]
    METHOD_FIELD_NUMBER: _ClassVar[int]
    SETTINGS_FIELD_NUMBER: _ClassVar[int]
    FIX_SCHEDULE_FIELD_NUMBER: _ClassVar[int]
    time_seconds: float
    rounds: int
    gap: float
    seed: int
    method: str
    settings: _containers.ScalarMap[str, str]
    fix_schedule: str
    def __init__(self, time_seconds: _Optional[float] = ..., rounds: _Optional[int] = ..., gap: _Optional[float] = ..., seed: _Optional[int] = ..., method: _Optional[str] = ..., settings: _Optional[_Mapping[str, str]] = ..., fix_schedule: _Optional[str] = ...) -> None: ...

class Solve(_message.Message):
    __slots__ = ("search", "islands", "start", "start_period")
    SEARCH_FIELD_NUMBER: _ClassVar[int]
    ISLANDS_FIELD_NUMBER: _ClassVar[int]
    START_FIELD_NUMBER: _ClassVar[int]
    START_PERIOD_FIELD_NUMBER: _ClassVar[int]
    search: Search
    islands: int
    start: str
    start_period: int
    def __init__(self, search: _Optional[_Union[Search, _Mapping]] = ..., islands: _Optional[int] = ..., start: _Optional[str] = ..., start_period: _Optional[int] = ...) -> None: ...

class Evaluation(_message.Message):
    __slots__ = ("plan",)
    PLAN_FIELD_NUMBER: _ClassVar[int]
    plan: str
    def __init__(self, plan: _Optional[str] = ...) -> None: ...

class Study(_message.Message):
    __slots__ = ("kind", "search", "vary", "counts", "repeats", "workers")
    class Kind(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
        __slots__ = ()
        KIND_UNSPECIFIED: _ClassVar[Study.Kind]
        STOCHASTIC: _ClassVar[Study.Kind]
        INFORMATION: _ClassVar[Study.Kind]
        REALISATIONS: _ClassVar[Study.Kind]
        SWEEP: _ClassVar[Study.Kind]
        CONVENTIONAL: _ClassVar[Study.Kind]
        SENSITIVITY: _ClassVar[Study.Kind]
        FRONTIER: _ClassVar[Study.Kind]
    KIND_UNSPECIFIED: Study.Kind
    STOCHASTIC: Study.Kind
    INFORMATION: Study.Kind
    REALISATIONS: Study.Kind
    SWEEP: Study.Kind
    CONVENTIONAL: Study.Kind
    SENSITIVITY: Study.Kind
    FRONTIER: Study.Kind
    KIND_FIELD_NUMBER: _ClassVar[int]
    SEARCH_FIELD_NUMBER: _ClassVar[int]
    VARY_FIELD_NUMBER: _ClassVar[int]
    COUNTS_FIELD_NUMBER: _ClassVar[int]
    REPEATS_FIELD_NUMBER: _ClassVar[int]
    WORKERS_FIELD_NUMBER: _ClassVar[int]
    kind: Study.Kind
    search: Search
    vary: str
    counts: _containers.RepeatedScalarFieldContainer[int]
    repeats: int
    workers: int
    def __init__(self, kind: _Optional[_Union[Study.Kind, str]] = ..., search: _Optional[_Union[Search, _Mapping]] = ..., vary: _Optional[str] = ..., counts: _Optional[_Iterable[int]] = ..., repeats: _Optional[int] = ..., workers: _Optional[int] = ...) -> None: ...

class Simulation(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class Job(_message.Message):
    __slots__ = ("job_id", "request_id", "spec", "kind", "state", "create_time", "start_time", "end_time", "attempts", "cancel_requested", "progress", "result", "failure", "mlflow_run_id", "outputs")
    class State(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
        __slots__ = ()
        STATE_UNSPECIFIED: _ClassVar[Job.State]
        QUEUED: _ClassVar[Job.State]
        RUNNING: _ClassVar[Job.State]
        SUCCEEDED: _ClassVar[Job.State]
        FAILED: _ClassVar[Job.State]
        CANCELLED: _ClassVar[Job.State]
    STATE_UNSPECIFIED: Job.State
    QUEUED: Job.State
    RUNNING: Job.State
    SUCCEEDED: Job.State
    FAILED: Job.State
    CANCELLED: Job.State
    class Kind(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
        __slots__ = ()
        KIND_UNSPECIFIED: _ClassVar[Job.Kind]
        SOLVE: _ClassVar[Job.Kind]
        EVALUATION: _ClassVar[Job.Kind]
        STUDY: _ClassVar[Job.Kind]
        SIMULATION: _ClassVar[Job.Kind]
    KIND_UNSPECIFIED: Job.Kind
    SOLVE: Job.Kind
    EVALUATION: Job.Kind
    STUDY: Job.Kind
    SIMULATION: Job.Kind
    JOB_ID_FIELD_NUMBER: _ClassVar[int]
    REQUEST_ID_FIELD_NUMBER: _ClassVar[int]
    SPEC_FIELD_NUMBER: _ClassVar[int]
    KIND_FIELD_NUMBER: _ClassVar[int]
    STATE_FIELD_NUMBER: _ClassVar[int]
    CREATE_TIME_FIELD_NUMBER: _ClassVar[int]
    START_TIME_FIELD_NUMBER: _ClassVar[int]
    END_TIME_FIELD_NUMBER: _ClassVar[int]
    ATTEMPTS_FIELD_NUMBER: _ClassVar[int]
    CANCEL_REQUESTED_FIELD_NUMBER: _ClassVar[int]
    PROGRESS_FIELD_NUMBER: _ClassVar[int]
    RESULT_FIELD_NUMBER: _ClassVar[int]
    FAILURE_FIELD_NUMBER: _ClassVar[int]
    MLFLOW_RUN_ID_FIELD_NUMBER: _ClassVar[int]
    OUTPUTS_FIELD_NUMBER: _ClassVar[int]
    job_id: str
    request_id: str
    spec: JobSpec
    kind: Job.Kind
    state: Job.State
    create_time: _timestamp_pb2.Timestamp
    start_time: _timestamp_pb2.Timestamp
    end_time: _timestamp_pb2.Timestamp
    attempts: int
    cancel_requested: bool
    progress: Progress
    result: _result_pb2.Result
    failure: Failure
    mlflow_run_id: str
    outputs: _containers.RepeatedCompositeFieldContainer[Output]
    def __init__(self, job_id: _Optional[str] = ..., request_id: _Optional[str] = ..., spec: _Optional[_Union[JobSpec, _Mapping]] = ..., kind: _Optional[_Union[Job.Kind, str]] = ..., state: _Optional[_Union[Job.State, str]] = ..., create_time: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ..., start_time: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ..., end_time: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ..., attempts: _Optional[int] = ..., cancel_requested: bool = ..., progress: _Optional[_Union[Progress, _Mapping]] = ..., result: _Optional[_Union[_result_pb2.Result, _Mapping]] = ..., failure: _Optional[_Union[Failure, _Mapping]] = ..., mlflow_run_id: _Optional[str] = ..., outputs: _Optional[_Iterable[_Union[Output, _Mapping]]] = ...) -> None: ...

class Progress(_message.Message):
    __slots__ = ("phase", "elapsed_seconds", "done", "objective", "bound", "note")
    PHASE_FIELD_NUMBER: _ClassVar[int]
    ELAPSED_SECONDS_FIELD_NUMBER: _ClassVar[int]
    DONE_FIELD_NUMBER: _ClassVar[int]
    OBJECTIVE_FIELD_NUMBER: _ClassVar[int]
    BOUND_FIELD_NUMBER: _ClassVar[int]
    NOTE_FIELD_NUMBER: _ClassVar[int]
    phase: str
    elapsed_seconds: float
    done: float
    objective: float
    bound: float
    note: str
    def __init__(self, phase: _Optional[str] = ..., elapsed_seconds: _Optional[float] = ..., done: _Optional[float] = ..., objective: _Optional[float] = ..., bound: _Optional[float] = ..., note: _Optional[str] = ...) -> None: ...

class Failure(_message.Message):
    __slots__ = ("reason", "message")
    class Reason(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
        __slots__ = ()
        REASON_UNSPECIFIED: _ClassVar[Failure.Reason]
        BAD_INPUT: _ClassVar[Failure.Reason]
        CRASHED: _ClassVar[Failure.Reason]
        OUT_OF_MEMORY: _ClassVar[Failure.Reason]
        OUT_OF_TIME: _ClassVar[Failure.Reason]
        DISK_FULL: _ClassVar[Failure.Reason]
        NO_CLUSTER: _ClassVar[Failure.Reason]
    REASON_UNSPECIFIED: Failure.Reason
    BAD_INPUT: Failure.Reason
    CRASHED: Failure.Reason
    OUT_OF_MEMORY: Failure.Reason
    OUT_OF_TIME: Failure.Reason
    DISK_FULL: Failure.Reason
    NO_CLUSTER: Failure.Reason
    REASON_FIELD_NUMBER: _ClassVar[int]
    MESSAGE_FIELD_NUMBER: _ClassVar[int]
    reason: Failure.Reason
    message: str
    def __init__(self, reason: _Optional[_Union[Failure.Reason, str]] = ..., message: _Optional[str] = ...) -> None: ...

class Output(_message.Message):
    __slots__ = ("path", "size_bytes", "sha256")
    PATH_FIELD_NUMBER: _ClassVar[int]
    SIZE_BYTES_FIELD_NUMBER: _ClassVar[int]
    SHA256_FIELD_NUMBER: _ClassVar[int]
    path: str
    size_bytes: int
    sha256: str
    def __init__(self, path: _Optional[str] = ..., size_bytes: _Optional[int] = ..., sha256: _Optional[str] = ...) -> None: ...

class JobEvent(_message.Message):
    __slots__ = ("sequence", "event_time", "state", "progress", "job")
    SEQUENCE_FIELD_NUMBER: _ClassVar[int]
    EVENT_TIME_FIELD_NUMBER: _ClassVar[int]
    STATE_FIELD_NUMBER: _ClassVar[int]
    PROGRESS_FIELD_NUMBER: _ClassVar[int]
    JOB_FIELD_NUMBER: _ClassVar[int]
    sequence: int
    event_time: _timestamp_pb2.Timestamp
    state: Job.State
    progress: Progress
    job: Job
    def __init__(self, sequence: _Optional[int] = ..., event_time: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ..., state: _Optional[_Union[Job.State, str]] = ..., progress: _Optional[_Union[Progress, _Mapping]] = ..., job: _Optional[_Union[Job, _Mapping]] = ...) -> None: ...
