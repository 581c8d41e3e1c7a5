"""`be.Model`."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesepi.api.facade import Facade, Forwarded, internal, unwrapped
from bayesepi.model.generation_time import from_generation_time
from bayesepi.model.model import ARGUMENTS, CompartmentalModel
from bayesepi.model.rewriting import complete_values
from bayesepi.model.stages import outline, with_stages
from bayesepi.model.values import Spec
from bayesepi.problem.declaration import ModelLike, Params, declare_model, get_model, stratify
from bayesepi.problem.generation_times import prior_generation_time
from bayesepi.problem.strata_files import STRATIFY_ARGUMENTS
from bayesepi.util.files import PathLike
from bayesepi.util.names import spelled

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Model(Facade[CompartmentalModel]):
    """A compartmental model: its compartments, the flows between them, and a default for each parameter.

    The flows define a system of ordinary differential equations. In their rates, time `t` is in days and `N` is the
    population. Each argument is kept as an attribute of the same name. docs/models.md describes the expressions and
    priors, and lists the catalogue of ready-made models.

    Parameters
    ----------
    compartments
        The names of the compartments. The first takes whatever remains of the population.
    flows
        Each flow by name, as its source, its target and its rate in individuals a day: `"S -> I : beta*S*I/N"`.
        `"-> B : xi*I"` enters from outside, and `"B -> : delta*B"` leaves.
    params
        The default of each parameter: a number, a prior, a way to vary such as `be.RandomWalk`, or None for no
        default. A list of names gives no defaults. If it is left out, the other names in the rates are the parameters.
    derived
        Named expressions, such as `{"R0": "beta/gamma"}`, which rates may use and results report.
    sums
        Further streams by name, each the sum of a list of flows.
    totals
        The derived quantities that are the sum of a compartment's stages. `stages` sets them.
    infections
        The flows that are new infections. With None, they are told from the rates.
    outside
        The compartments that are no part of the population, such as mosquitoes or bacteria. With None, they are told
        from the flows.
    drift
        The parameters that `be.estimate_rt` lets drift beside transmission.
    severity
        The shares, such as a fatality ratio, that drift too where streams before and after them are observed.
    seasonal
        Whether the disease comes back each year. Forecasts then lean on past seasons, as docs/rt.md describes.
    basis
        For any parameter, a text that says where its default comes from.
    name
        The model's label in tables and reports.
    description
        A text that says what the model is, for reports.
    notes
        Cautions that go into the notes of every result.
    strata
        By the name of each stratification, the other arguments of `stratify`. The attributes of a stratified model name
        each group's compartments and flows, and `groups` lists the groups.

    Examples
    --------
    >>> flows = {"cases": "S -> I : beta*S*I/N", "recoveries": "I -> S : gamma*I"}
    >>> sis = be.Model(["S", "I"], flows, {"beta": 0.4, "gamma": 0.1}, name="sis")
    >>> round(be.simulate(sis, population=1000, days=100, initial={"I": 1})["I"].iloc[-1])  # the endemic level
    750
    """

    name = Forwarded[str]()
    description = Forwarded[str]()
    compartments = Forwarded[tuple[str, ...]]()
    flows = Forwarded[dict[str, str]]()
    params = Forwarded[dict[str, Spec | None]]()
    derived = Forwarded[dict[str, str]]()
    sums = Forwarded[dict[str, tuple[str, ...]]]()
    infections = Forwarded[tuple[str, ...] | None]()
    outside = Forwarded[tuple[str, ...] | None]()
    drift = Forwarded[tuple[str, ...]]()
    basis = Forwarded[dict[str, str]]()
    totals = Forwarded[tuple[str, ...]]()
    severity = Forwarded[tuple[str, ...]]()
    seasonal = Forwarded[bool]()
    notes = Forwarded[tuple[str, ...]]()

    def __init__(
        self,
        compartments: Sequence[str],
        flows: Mapping[str, str],
        params: Mapping[str, Spec | None] | Sequence[str] | None = None,
        *,
        derived: Mapping[str, str] | None = None,
        sums: Mapping[str, Sequence[str]] | None = None,
        totals: Sequence[str] = (),
        infections: Sequence[str] | None = None,
        outside: Sequence[str] | None = None,
        drift: Sequence[str] = (),
        severity: Sequence[str] = (),
        seasonal: bool = False,
        basis: Mapping[str, str] | None = None,
        name: str = "model",
        description: str = "",
        notes: Sequence[str] = (),
        strata: Mapping[str, Mapping[str, Any]] | None = None,
    ) -> None:
        given = locals()
        super().__init__(declare_model({argument: given[argument] for argument in (*ARGUMENTS, "strata")}))

    @staticmethod
    def load(name_or_path: PathLike) -> "Model":
        """Open a model of the catalogue, or one in a TOML file.

        Parameters
        ----------
        name_or_path
            A name in the catalogue, such as `"measles"`, or the path of a file. docs/models.md describes both.

        Returns
        -------
        Model
            The model.

        Examples
        --------
        >>> be.Model.load("seir").compartments
        ('S', 'E', 'I', 'R')
        """
        return public_model(get_model(unwrapped(name_or_path)))

    @staticmethod
    def from_generation_time(mean: float, sd: float) -> "Model":
        """Make a model in stages whose generation time has this mean and sd. A serial interval often stands in for it.

        The generation time matches the mean, variance and skewness of a gamma distribution. The flow `cases` counts
        infections, `I` is the total of the stages, and `beta` is transmission. The parameter `generation_time` is the
        mean, and may be given a prior in `params`.

        Parameters
        ----------
        mean, sd
            In days. The stages can give an sd from a fifth of the mean up to the mean. For any other they take the
            nearest, and say so in the model's `notes` and in those of every result.

        Returns
        -------
        Model
            The model.

        Examples
        --------
        >>> model = be.Model.from_generation_time(mean=12, sd=3)
        >>> model.generation_time()["median"].round(2).to_dict()
        {'mean': 12.0, 'sd': 3.0}
        """
        return public_model(from_generation_time(mean, sd))

    def stages(self, **counts: int) -> "Model":
        """Cut compartments into Erlang stages, which keeps the mean stay in each and narrows its spread (Lloyd 2001).

        The stages of `E` are `E1`, `E2` and so on, and `E` then names their total: in rates, as a stream and in
        results. `initial={"E": 10}` puts ten people in the first stage. R0 stays as it was, but stages of an infectious
        compartment shorten the generation time, because fewer people stay infectious for long.

        Parameters
        ----------
        **counts
            The number of stages, by compartment. With k stages, the sd of the stay is its mean over the root of k.

        Returns
        -------
        Model
            A new model.

        Examples
        --------
        >>> be.Model.load("seir").stages(E=3, I=2).compartments
        ('S', 'E1', 'E2', 'E3', 'I1', 'I2', 'R')
        """
        return public_model(with_stages(internal(self), counts))

    def stratify(
        self,
        name: str,
        groups: Any,
        contacts: Any = None,
        susceptibility: Any = None,
        *,
        contact_populations: Any = None,
    ) -> "Model":
        """Divide the population into groups, such as ages or places, that mix by a contact matrix.

        `I[0-19]` and `cases[0-19]` then name a group, and `I` and `cases` the total. `params={"gamma[65+]": 0.1}` sets
        one group's value. The force of infection on the group i is beta * susceptibility_i * sum_j C_ij I_j / N_j,
        over the spectral radius of C, so that beta keeps its meaning. See docs/strata.md.

        Parameters
        ----------
        name
            What the groups are, such as `"age"`. A stratified model can be stratified again under another name.
        groups
            Each label with its population or its share, as a dictionary, a Series, a table or the path of a file.
        contacts
            The matrix C, whose row i holds the contacts of one person in the group i. It is an array in the order of
            `groups`, or a table or a file with labels, which may be those of finer ages. A dictionary gives one for
            each setting, such as `{"school": ..., "other": ...}`. By default groups meet in proportion to their sizes.
        susceptibility
            A number or a prior for each group, as a list or by label. By default it is 1.
        contact_populations
            The populations of the matrix's own groups, where they are finer than `groups` and must be merged.

        Returns
        -------
        Model
            A new model.

        Examples
        --------
        >>> model = be.Model.load("sir").stratify("age", {"0-19": 2e5, "20+": 8e5}, contacts=[[8, 4], [1, 7]])
        >>> model.compartments[:4]
        ('S[0-19]', 'S[20+]', 'I[0-19]', 'I[20+]')
        """
        given = locals()
        return public_model(stratify(internal(self), name, {key: given[key] for key in STRATIFY_ARGUMENTS}))

    @property
    def groups(self) -> tuple[str, ...]:
        """The labels of the finest groups, such as `("0-19", "20+")`. A model that is not stratified has none."""
        return strata.labels if (strata := internal(self).strata) else ()

    def generation_time(self, params: Params = None) -> pd.DataFrame:
        """Compute the generation time that the model implies: the days from one infection to those that it causes.

        It comes from the next-generation matrix, in a population that is all susceptible (Champredon et al. 2018).

        Parameters
        ----------
        params
            Numbers or priors in place of the model's own, as for `be.fit`.

        Returns
        -------
        DataFrame
            The rows `mean` and `sd`, in days. `median, lower, upper` give the median and 95% range under the priors.

        Examples
        --------
        >>> be.Model.load("seir").generation_time({"sigma": 1 / 3, "gamma": 1 / 4})["median"].round(2).to_dict()
        {'mean': 7.0, 'sd': 5.0}
        """
        return prior_generation_time(internal(self), params)

    def convert(self, draws: Any) -> Any:
        """Add the parameters and derived quantities that follow from the given values.

        The derived quantities' formulas are solved in either direction, so times give rates and rates give times.

        Parameters
        ----------
        draws
            Values of parameters or derived quantities by name, in a dictionary, a DataFrame or an xarray Dataset.

        Returns
        -------
        dict, DataFrame or xarray.Dataset
            A copy of `draws`, of the same kind, with an entry for each further quantity that they determine.

        Examples
        --------
        >>> flows = {"cases": "S -> I : beta*S*I/N", "recoveries": "I -> R : gamma*I"}
        >>> model = be.Model(["S", "I", "R"], flows, derived={"R0": "beta/gamma", "Tinf": "1/gamma"})
        >>> values = model.convert({"R0": 2.0, "Tinf": 4.0})
        >>> float(values["beta"]), float(values["gamma"])
        (0.5, 0.25)
        """
        added: dict[str, Any] = {}
        for model in dict.fromkeys([internal(self).base, internal(self)]):
            names = [*model.params, *model.derived]
            given = {name: draws[key] for name in names if (key := spelled(name, draws)) in draws}
            added |= complete_values(model, added | given)
        if self.groups and "R0" not in self.params:
            added.pop("R0", None)  # its formula knows nothing of the groups
        if isinstance(draws, dict):
            return draws | added
        result = draws.to_dataset() if hasattr(draws, "to_dataset") else draws.copy()
        for name, value in added.items():
            result[name] = value
        return result

    def plot(self, *, ax: Any = None) -> "Figure":
        """Draw the flow diagram of a model with up to 16 compartments and 30 flows. Stages are drawn as their total.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, with a box for each compartment and an arrow for each flow.

        Examples
        --------
        >>> model = be.Model(["S", "I"], {"cases": "S -> I : beta*S*I/N"}, {"beta": 0.3})
        >>> figure = model.plot()
        >>> [label.get_text().strip() for label in figure.axes[0].texts]
        ['S', 'I', 'cases']
        """
        from bayesepi.reporting.plots.diagram import plot_diagram

        return plot_diagram(outline(internal(self)), ax=ax)

    def to_dict(self) -> dict[str, Any]:
        """Give the arguments that make this model again, in types that JSON can hold.

        Returns
        -------
        dict
            The keyword arguments of `be.Model`.

        Examples
        --------
        >>> model = be.Model(["S", "I"], {"cases": "S -> I : beta*S*I/N"}, {"beta": 0.3})
        >>> model.to_dict()["params"]
        {'beta': 0.3}
        >>> be.Model(**model.to_dict()) == model
        True
        """
        return internal(self).to_dict()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and internal(self) == internal(other)

    def __hash__(self) -> int:
        return hash(internal(self))


# A catalogue name, the path of a TOML file, or a model.
ModelArgument = Model | ModelLike


def public_model(model: CompartmentalModel) -> Model:
    return Model(**model.arguments())
