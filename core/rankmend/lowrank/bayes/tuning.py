"""Every constant of the variational solver, with its reason.

Values are in standard units, in which the data's spread is 1. Evidence is that of `structure.evidence`.
"""

from dataclasses import dataclass

# Added to a divisor that may be zero: a sum of squares, and a count or a weight.
TINY, SLIGHT = 1e-300, 1e-9


@dataclass(frozen=True)
class PriorTuning:
    # An effect enters the prior only at this many standard errors, and never on fewer lines: many are tested.
    significance: float = 4.0
    fewest_lines_for_effects: int = 30
    # Below this variance of their logarithms, the lines' counts differ by chance alone.
    least_popularity_spread: float = 0.05
    # The errors of neighbouring lines are alike too, which a posterior that treats lines apart cannot show. So only
    # this share of the posterior variance counts against their correlation.
    unshared_error: float = 0.6
    # At a correlation of 1 a line could never leave its neighbours.
    most_correlation: float = 0.995
    # The degrees of freedom of the distribution of lines: one far larger than the rest is not shrunk towards them.
    tail: float = 8.0
    # Fewer lines cannot show which of them is unusual.
    fewest_lines_for_tail: int = 8
    # Even the oddest line keeps this much of the prior, or it could chase its outliers.
    least_strength: float = 0.1
    # The share added to the covariance's diagonal, to keep it invertible in float32.
    jitter: float = 1e-5
    # A dead component keeps this share of the variance that the fullest line could resolve, so it can be inverted.
    least_variance: float = 1e-4
    # The same for offsets, by the average line. The variance of needless ones would creep towards zero for ever.
    least_offset_variance: float = 0.02
    # Under a ridge of zero, this keeps a line with too few values defined.
    least_ridge: float = 1e-12
    # The variance of unknowns that are given a value but not yet estimated, as a share of their square.
    given_variance: float = 1e-3
    # A line has lost variance to rounding if it keeps under this share of what its values cannot have removed.
    lost_variance: float = 0.5


@dataclass(frozen=True)
class NoiseTuning:
    # Huber's width while warming, in scales. Narrower than usual: outliers on one side inflate the first scales.
    warming_width: float = 0.7
    # Most of an early residual is signal. Taking more of it for noise would shrink young components to nothing.
    warming_share: float = 0.4
    # While growing, a residual is surely an error only past both this many of the data's spreads and Huber widths.
    growing_reach: float = 2.0
    growing_reach_in_widths: float = 4.0
    # The power by which weights fall past that reach: steep, so that nearer ones stay Huber's.
    growing_falloff: int = 4
    # Below 1, so that the estimate keeps falling when there are no more values than unknowns.
    most_cell_leverage: float = 0.98
    # A fit that passes through every value finds no noise, so the noise is at least this share of the held-out error.
    least_share_of_held_error: float = 0.2
    # Changes are measured against the fitted values, which start at zero.
    least_signal: float = 1e-3
    # A line whose weights all but vanish would have a leverage without bound.
    most_line_leverage: float = 2.0


@dataclass(frozen=True)
class LineNoiseTuning:
    # A line's outliers, or the spread of the lines' scales, count only past this many standard errors of chance.
    significance: float = 3.0
    # A line is never pulled further than this many standard errors towards the others. So a line whose fit has gone
    # astray widens its own scale and recovers, rather than having all its values set aside as outliers.
    most_pull: float = 3.0
    # A line that is fitted exactly keeps this share of the usual variance, or it would become infinitely precise.
    least_variance: float = 0.1
    # The largest logarithm of a relative scale. Past it, products of precisions leave the range of float32.
    widest: float = 12.0
    # Where the statistic hardly responds to the scale, a Newton step would be wild.
    least_slope: float = 1e-3
    # Its mean stays within these bounds so that its odds are finite.
    statistic_bounds: tuple[float, float] = (0.01, 0.99)
    # An exact fit makes the statistic constant, which must not pass for certainty.
    least_statistic_variance: float = 0.03
    # Scales whose logarithms vary by less than this are not worth telling the user of.
    reported_spread: float = 0.05


@dataclass(frozen=True)
class CostTuning:
    # The most entries of the lines' own covariances to keep: 256 MB in float32.
    most_covariance_entries: int = 1 << 26
    # Up to this many multiplications a sweep, those covariances cost too little to think about.
    cheap_covariances: float = 2e7
    # Past that they are most of a sweep, and are not kept if this share of the cells has values.
    dense_share: float = 0.5
    # With fewer values an unknown, the covariances differ too much for their average to serve.
    scant_values: int = 4
    # Covariances are turned this many entries at a time, to stay in the cache.
    turned_entries: int = 1 << 16
    # The prior allows more unknowns than values. That gains little, so only while values · rank² is below this.
    cheap_ranks: float = 1e8
    # Past this rank, and this much of values · rank², a doubled rank costs six times as much: it grows by half instead.
    dear_rank: int = 40
    dear_work: float = 1.5e9
    # A sample of this many lines tells a component's cost.
    sampled_lines: int = 4096


@dataclass(frozen=True)
class StructureTuning:
    # The share, and the amount, added to a moment's diagonal so that a dead component still has a Cholesky factor.
    jitter: float = 1e-6
    least_moment: float = 1e-24
    # Residuals are clipped at this many noise scales when directions are sought in them, or outliers would lead.
    clip: float = 2.5
    # Subspace iteration converges faster with spare directions, and one round leaves too much of the random start.
    spare_directions: int = 6
    fewest_rounds: int = 2
    # A spike reaches fewer than 30 cells and 15% of the longer side. A normal vector reaches about a third of its
    # lines, which in a small matrix is few, so there the limit is a share of the cells, but still over one cell.
    spike_cells: float = 30
    spike_share_of_cells: float = 0.05
    least_spike_cells: float = 1.6
    spike_share_of_lines: float = 0.15
    least_spike_lines: float = 1.3
    # A component whose squares sum to less than this many noise variances explains less than one value's noise.
    least_energy: float = 1.0
    # Bounds the reach of a component that is all zeros.
    least_concentration: float = 1e-100


@dataclass(frozen=True)
class RankTuning:
    # Enough for many tables at one go, and cheap where it is too many.
    first: int = 6
    # Evidence below which a component is dead. Only then is one dropped from a rank that the user gave.
    dead: float = 0.05
    # About where a direction found in pure noise settles. Among weak components, those above it still help.
    helpful: float = 0.45
    # Near enough to raising the bound that a component is kept on its own merit.
    worthy: float = 0.8
    # Beyond doubt: shrinkage and the lines' own covariances no longer matter to such a component.
    strong: float = 10.0
    # Sweeps after a growth until evidence means something, and until what was dropped has been made up for.
    testable_age: int = 2
    mature_age: int = 4
    # At the ceiling, with every component strong, a look every so many sweeps is enough.
    review_interval: int = 4
    # If this share of the new components is worthy, there are probably more, and the rank is doubled.
    full_share: float = 0.8
    # A weak component shows only once the noise has fallen below it, so search again when it has fallen to this share.
    quieter: float = 0.8
    # Such a later search adds this share of the rank, since it seldom finds much.
    later_share: float = 0.25
    # Below this share of the signal, the residuals are rounding and hold no direction.
    exact: float = 1e-7
    # A true component may be tangled up with a spike and go with it. A spike may also come back every time.
    searches_after_spikes: int = 2
    # Components that pass a review and fail the next would be added and dropped for ever. So many tries are enough.
    futile_searches: int = 4
    # In very sparse data the first directions can be too poor to survive. One more search takes this many times longer.
    greater_effort: int = 4


@dataclass(frozen=True)
class StoppingTuning:
    # One sweep for each side to answer the other's new directions.
    warming_sweeps: int = 2
    # A sweep that moves the fitted values by less than this many noise deviations has nothing left to find.
    settled: float = 0.03
    # Up to this many times `settled`, a fit is calm enough to stop for another reason.
    calm: float = 5
    # Still going at this many times below `settled`, a fit is after a tolerance, which needs a fixed objective.
    freezing: float = 3
    # Where every component is strong, the holdout fit only has to give an error figure. The final fit goes the rest.
    blind_leeway: float = 4
    # Where each sweep moves less than `quick` of the one before, what is still to come may be `harmless` of the fit's
    # statistical error, which adds 2% to it; or more in the holdout fit. ρ counts as at least `least_contraction`.
    quick: float = 0.65
    harmless: float = 0.2
    harmless_blind: float = 0.35
    least_contraction: float = 0.4
    # The noise is steady if a sweep leaves this share of it, or the second share where the holdout allowed leeway.
    steady: float = 0.98
    roughly_steady: float = 0.9
    # While a sweep leaves less than this share of the noise, the residuals are not yet worth searching.
    slow: float = 0.8
    # Weak components can trade places for ever, to no effect. After `patience` sweeps the leeway grows by 1 in every
    # `impatience` sweeps.
    patience: int = 10
    impatience: int = 5
    # The held-out error has stalled if this many sweeps leave this share of it.
    stall_sweeps: int = 3
    stall_share: float = 0.994
    # Held-out errors are capped at this many medians there, or outliers would drown the gains.
    held_error_cap: float = 10
    # The share of the limits that the holdout fit may use. The final fit starts near its end.
    holdout_share: float = 0.75
    # The sweeps in each stage of a fit with a capped rank, which serves beside a local part.
    capped_sweeps: int = 60
    # Reweighting steps for a line that had no values until the reveal. They touch only its own cells, so cost little.
    admission_steps: int = 20


@dataclass(frozen=True)
class TrialTuning:
    # Mean-field theory's caution of 1 often shrinks too much. In turn: (caution, the evidence that keeps a component).
    bolder: tuple[tuple[float, float], ...] = ((0.5, 0.3), (0.2, 0.1))
    # A bolder trial adds this share of the rank, and shows its worth within this many sweeps.
    bolder_growth: float = 0.5
    bolder_sweeps: int = 6
    # Where sweeps are dear, a trial is followed by a bolder one only if it left less than this share of the error.
    paying: float = 0.85
    # A simpler trial keeps components of this evidence, if they stand this many times above all the others.
    simpler_evidence: float = 20.0
    simpler_gap: float = 10
    # It learns the noise afresh, which takes longer.
    simpler_sweeps: int = 18
    # Components that stand in for noise stay near an evidence of 1. Past this, only held-out cells may drop them.
    unvalidated_evidence: float = 1.5
    # The simpler fit wins unless it is clearly worse by more than this factor.
    simpler_handicap: float = 1.02


@dataclass(frozen=True)
class PatternTuning:
    # Where a larger share of the cells has values, the values themselves say enough of each line.
    densest: float = 0.25
    # A line's choices are a sample of its preferences, and with fewer lines on a side no direction stands out.
    fewest_lines: int = 30
    # Subspace iteration never overstates a singular value, so a few vectors and rounds give no false alarm.
    probes: int = 8
    rounds: int = 5
    # Chance passes its usual edge by a few percent in a small pattern.
    beyond_chance: float = 1.05
    # Past this many directions the rest are noise. Each needs some lines, and all must fit in 256 MB.
    directions: int = 80
    lines_a_direction: int = 4
    most_entries: int = 1 << 25
    # A direction with less than this share of the first one's energy is rounding.
    least_share: float = 1e-10
    # Choosing a popular item says less, but weighing by the full root would let the rarest items lead.
    popularity_power: float = 0.25
    added_count: float = 5.0
    # In units of a line's own sum of squares. The error is flat from a fifth to twice this.
    ridge: float = 0.5
    # Lines that are known better can carry more components. The priors narrow a little with each sweep, up to these.
    growth: float = 0.5
    sweeps: int = 12
    # The pattern has already been shown to have groups, so this many standard errors of gain are enough.
    significance: float = 0.5


@dataclass(frozen=True)
class JoiningTuning:
    # A fit that had spent components on the links gives poor groups, and the next one better ones.
    attempts: int = 5
    # They end once the cells between groups move by less than this many noise deviations.
    settled: float = 0.5
    # Or once the links leave this standard error, in the cells' sizes: another attempt would only guess again.
    hopeless: float = 0.9
    # An attempt gets as many sweeps as the first fit took, and at least these.
    fewest_sweeps: int = 15
    # Fills between groups are wild past this many sizes, unless they cut the misfit on the links by this factor.
    wild: float = 1.6
    proof: float = 4.0
    # The new fit may have this multiple of the held-out error, or with no holdout of the noise.
    handicap: float = 1.05
    noise_handicap: float = 1.2
    # Errors under this share of the signal are nothing beside a wrong turn, so two such fits are equally good.
    negligible: float = 0.003
    # With fewer components, it may have this multiple of the misfit on the links, or about twice that of pure noise.
    leeway: float = 2.0
    noise_misfit: float = 0.25
    # Components past this many are left for the sweeps to find again.
    most_rank: int = 40
    # Cauchy's loss has this width in scales. Each scale is at least `fastest` of the one before, and the last `steady`.
    width: float = 2.4
    fastest: float = 0.1
    steady: float = 0.85
    # Starts are tried until the links' scale is `fitted` noise deviations; random ones under `scant` links an unknown.
    fitted: float = 1.5
    random_starts: int = 3
    scant: float = 4
    # More links an unknown than this are thinned.
    ample: int = 30
    # The limits of one descent, and of one that adds a group to a chain, at this share of the links' own scale.
    steps: int = 300
    tolerance: float = 1e-6
    chained_steps: int = 40
    chained_scale: float = 0.5
    # A start spreads to a line that has this share of its values, and so many an unknown, in lines already reached.
    reached_share: float = 0.35
    reached_values: float = 1.5
    # It ends after so many rounds, or so many passes that reach no line, and counts if it reached this share of them.
    spreading_rounds: int = 200
    idle_passes: int = 3
    least_reached: float = 0.95
    # The lines' Gram matrices must fit in 256 MB.
    most_spread_entries: int = 1 << 25
    # Exact data has this share of its signal for noise, and a fit of rank 0 this variance for its offsets.
    least_noise: float = 1e-7
    least_variance: float = 0.01


@dataclass(frozen=True)
class LeanTuning:
    # A sign of one-sided errors counts at this many standard errors. A false one costs a second fit.
    significance: float = 3.0
    # A dragged fit has this excess of residuals of one sign, as errors in up to 46% of the values leave.
    imbalance: float = 0.08
    # The middle of their densest half is this many of its half-widths from zero. Skewed real data stays below 0.3.
    displacement: float = 0.5
    # Past this many noise scales, a residual is a gross error.
    far: float = 5.0
    # Errors are one-sided if the other side has at most this many for each. Heavy tails have more.
    most_opposite: float = 0.1
    # Below this share or this count they are too few to form a component that is not a spike.
    least_share: float = 0.02
    fewest_errors: int = 10
    # A line with this share of errors may follow them. Whether one is likely to exist depends on the lines' length.
    large_share: float = 0.33
    # The leaning loss: Huber's width in noise scales, and the widths at which the distrusted side's weight is halved.
    # It is narrow, because at first the errors lie only a few scales out.
    width: float = 1.0
    reach: float = 1.5
    # The power by which that weight falls: gently, so that a line left on the good side of its values can come back.
    falloff: float = 2
    # The most sweeps under each distribution. Only exact data needs more, and it has long shed its errors by then.
    sweeps: int = 25
    # With no held-out cells, the new fit wins on leaving this share of the old one's noise: about as much if its rank
    # is lower, and otherwise far less, since more components always leave somewhat less.
    noise_if_simpler: float = 1.2
    noise_otherwise: float = 0.5


@dataclass(frozen=True)
class Tuning:
    prior: PriorTuning = PriorTuning()
    noise: NoiseTuning = NoiseTuning()
    line_noise: LineNoiseTuning = LineNoiseTuning()
    cost: CostTuning = CostTuning()
    structure: StructureTuning = StructureTuning()
    rank: RankTuning = RankTuning()
    stopping: StoppingTuning = StoppingTuning()
    trial: TrialTuning = TrialTuning()
    pattern: PatternTuning = PatternTuning()
    joining: JoiningTuning = JoiningTuning()
    lean: LeanTuning = LeanTuning()


TUNING = Tuning()
