"""A quantity that never changes: one number, or one unknown with a prior."""

from bayesepi.model.priors import parse_prior, without_scope
from bayesepi.model.values import Value, resolve
from bayesepi.problem.processes.base import ParameterBlock, Process, Role, describe_value
from bayesepi.util.timeline import Timeline


class ConstantProcess(Process):
    spec: Value
    declared_by = (float, str)
    varies = False

    def to_plain(self) -> Value:
        return self.spec

    def describe(self) -> str:
        return describe_value(self.spec)

    @property
    def stated(self) -> tuple[Value, ...]:
        return (self.spec,)

    @property
    def fixed_value(self) -> float | None:
        return None if isinstance(self.spec, str) else self.spec

    @property
    def constant_prior(self) -> str | None:
        return self.spec if isinstance(self.spec, str) else None

    def relative(self) -> Process:
        return self if self.fixed_value is not None else super().relative()

    def without_scope(self) -> tuple[Value, str]:
        return without_scope(self.spec), parse_prior(self.spec).scope if isinstance(self.spec, str) else ""

    def with_level(self, level: Value) -> Process:
        return ConstantProcess(level)

    def blocks(self, name: str, role: Role, timeline: Timeline, offset: int, is_share: bool) -> list[ParameterBlock]:
        return [ParameterBlock(name, role, self, timeline, offset, (resolve(self.spec),))]

    def labels(self, block: ParameterBlock) -> None:
        return None
