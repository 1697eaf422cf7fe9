//! Statistics of floats whose state is a few numbers, for aggregates and for lists alike.

/// A count, and up to four sums. That of no values is all zeros.
pub(crate) type State = [f64; 5];

#[derive(Debug)]
pub(crate) struct Formula {
    of_one: fn(f64) -> State,
    merge: fn(State, State) -> State,
    finish: fn(State) -> Option<f64>,
}

impl Formula {
    pub fn of_one(&self, value: f64) -> State {
        (self.of_one)(value)
    }

    pub fn merge(&self, a: State, b: State) -> State {
        match (a[0] == 0.0, b[0] == 0.0) {
            (true, _) => b,
            (_, true) => a,
            _ => (self.merge)(a, b),
        }
    }

    pub fn finish(&self, state: State) -> Option<f64> {
        if state[0] == 0.0 { None } else { (self.finish)(state) }
    }
}

/// The count, the mean, and the sums of the second, third and fourth powers of the deviations.
const fn of_moments(finish: fn(State) -> Option<f64>) -> Formula {
    let of_one = |value: f64| {
        let deviation = if value.is_finite() { 0.0 } else { f64::NAN };
        [1.0, value, deviation, deviation, deviation]
    };
    Formula { of_one, merge: merge_moments, finish }
}

/// Pébay's pairwise update, which subtracts no large sums.
fn merge_moments([na, mean, a2, a3, a4]: State, [nb, other, b2, b3, b4]: State) -> State {
    let (n, delta) = (na + nb, other - mean);
    let (p, q) = (na / n * delta, nb / n * delta);
    let between = na * q * delta;
    [
        n,
        mean + q,
        a2 + b2 + between,
        a3 + b3 + between * (p - q) + 3.0 * (p * b2 - q * a2),
        a4 + b4
            + between * (p * p - p * q + q * q)
            + 6.0 * (p * p * b2 + q * q * a2)
            + 4.0 * (p * b3 - q * a3),
    ]
}

pub(crate) static VAR_POP: Formula = of_moments(|[n, _, m2, ..]| Some(m2 / n));
pub(crate) static VAR_SAMP: Formula =
    of_moments(|[n, _, m2, ..]| (n > 1.0).then(|| m2 / (n - 1.0)));
pub(crate) static STDDEV_POP: Formula = of_moments(|it| VAR_POP.finish(it).map(f64::sqrt));
pub(crate) static STDDEV_SAMP: Formula = of_moments(|it| VAR_SAMP.finish(it).map(f64::sqrt));
pub(crate) static SEM: Formula = of_moments(|[n, _, m2, ..]| Some(m2.sqrt() / n));

pub(crate) static SKEWNESS: Formula = of_moments(|[n, _, m2, m3, _]| {
    (n > 2.0 && m2 != 0.0).then(|| n * (n - 1.0).sqrt() / (n - 2.0) * m3 / m2.powf(1.5))
});

pub(crate) static KURTOSIS_POP: Formula =
    of_moments(|[n, _, m2, _, m4]| (m2 != 0.0).then(|| n * m4 / (m2 * m2) - 3.0));

pub(crate) static KURTOSIS: Formula = of_moments(|state @ [n, ..]| {
    let excess = KURTOSIS_POP.finish(state).filter(|_| n > 3.0)?;
    Some((n - 1.0) / ((n - 2.0) * (n - 3.0)) * ((n + 1.0) * excess + 6.0))
});

/// The count, the sum, and what rounding has taken from that sum.
const fn of_compensated_sum(finish: fn(State) -> Option<f64>) -> Formula {
    let merge = |[na, a, lost_a, ..]: State, [nb, b, lost_b, ..]: State| {
        let sum = a + b;
        let lost = if a.abs() >= b.abs() { (a - sum) + b } else { (b - sum) + a };
        [na + nb, sum, if sum.is_finite() { lost_a + lost_b + lost } else { 0.0 }, 0.0, 0.0]
    };
    Formula { of_one: |value| [1.0, value, 0.0, 0.0, 0.0], merge, finish }
}

pub(crate) static SUM: Formula = of_compensated_sum(|[_, sum, lost, ..]| Some(sum + lost));
pub(crate) static MEAN: Formula = of_compensated_sum(|[n, sum, lost, ..]| Some((sum + lost) / n));
