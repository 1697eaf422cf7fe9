//! The states of the float sums and statistics, and the formula of each such aggregate.

use std::fmt::Debug;

use datafusion::common::ScalarValue;

/// The state of some consecutive rows. The default is that of none.
pub(super) trait Summary: Copy + Default + Debug + Send + Sync + 'static {
    /// The state of one row, from its first argument and its last.
    fn of_row(first: f64, last: f64) -> Self;

    fn followed_by(self, later: Self) -> Self;
}

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Total {
    count: u64,
    sum: f64,
}

impl Summary for Total {
    fn of_row(value: f64, _: f64) -> Self {
        Self { count: 1, sum: value }
    }

    fn followed_by(self, later: Self) -> Self {
        Self { count: self.count + later.count, sum: self.sum + later.sum }
    }
}

impl Total {
    /// The formula of DataFusion's aggregate of this name.
    pub fn finalizer(name: &str) -> Option<fn(Self) -> ScalarValue> {
        Some(match name {
            "sum" => |it| (it.count > 0).then_some(it.sum).into(),
            "avg" => |it| (it.count > 0).then_some(it.sum / it.count as f64).into(),
            _ => return None,
        })
    }
}

/// The means of pairs `(y, x)`, and the sums of the products of their deviations from them. An
/// aggregate of one argument has it as both.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Moments {
    count: f64,
    mean_x: f64,
    mean_y: f64,
    xx: f64,
    yy: f64,
    xy: f64,
}

impl Summary for Moments {
    #[inline]
    fn of_row(y: f64, x: f64) -> Self {
        let deviation = |value: f64| if value.is_finite() { 0.0 } else { f64::NAN };
        let (xx, yy) = (deviation(x), deviation(y));
        Self { count: 1.0, mean_x: x, mean_y: y, xx, yy, xy: xx + yy }
    }

    /// The pairwise update of Chan, Golub and LeVeque. Equal values give a variance of exactly 0.
    #[inline]
    fn followed_by(self, later: Self) -> Self {
        if self.count == 0.0 || later.count == 0.0 {
            return if self.count == 0.0 { later } else { self };
        }
        let count = self.count + later.count;
        let share = later.count / count;
        let (dx, dy) = (later.mean_x - self.mean_x, later.mean_y - self.mean_y);
        let weight = self.count * share;
        Self {
            count,
            mean_x: self.mean_x + dx * share,
            mean_y: self.mean_y + dy * share,
            xx: self.xx + later.xx + dx * dx * weight,
            yy: self.yy + later.yy + dy * dy * weight,
            xy: self.xy + later.xy + dx * dy * weight,
        }
    }
}

impl Moments {
    pub const PARTS: [&str; 6] = ["count", "mean_x", "mean_y", "xx", "yy", "xy"];

    pub fn to_parts(self) -> [f64; 6] {
        [self.count, self.mean_x, self.mean_y, self.xx, self.yy, self.xy]
    }

    pub fn from_parts([count, mean_x, mean_y, xx, yy, xy]: [f64; 6]) -> Self {
        Self { count, mean_x, mean_y, xx, yy, xy }
    }

    /// The formula of DataFusion's aggregate of this name.
    pub fn finalizer(name: &str) -> Option<fn(Self) -> ScalarValue> {
        Some(match name {
            "var" => |it| it.of_sample(it.xx).into(),
            "var_pop" => |it| it.population_variance().into(),
            "stddev" => |it| it.of_sample(it.xx).map(f64::sqrt).into(),
            "stddev_pop" => |it| it.population_variance().map(f64::sqrt).into(),
            "covar_samp" => |it| it.of_sample(it.xy).into(),
            "covar_pop" => |it| it.unless_empty(it.xy / it.count).into(),
            "corr" => |it| it.correlation().into(),
            "regr_count" => |it| (it.count as u64).into(),
            "regr_avgx" => |it| it.unless_empty(it.mean_x).into(),
            "regr_avgy" => |it| it.unless_empty(it.mean_y).into(),
            "regr_sxx" => |it| it.unless_empty(it.xx).into(),
            "regr_syy" => |it| it.unless_empty(it.yy).into(),
            "regr_sxy" => |it| it.unless_empty(it.xy).into(),
            "regr_slope" => |it| it.slope().into(),
            "regr_intercept" => |it| it.slope().map(|slope| it.mean_y - slope * it.mean_x).into(),
            "regr_r2" => |it| it.determination().into(),
            _ => return None,
        })
    }

    fn unless_empty(self, value: f64) -> Option<f64> {
        (self.count > 0.0).then_some(value)
    }

    fn of_sample(self, deviations: f64) -> Option<f64> {
        (self.count > 1.0).then_some(deviations / (self.count - 1.0))
    }

    fn population_variance(self) -> Option<f64> {
        self.unless_empty(if self.count == 1.0 { 0.0 } else { self.xx / self.count })
    }

    fn slope(self) -> Option<f64> {
        (self.count > 1.0 && self.xx != 0.0).then_some(self.xy / self.xx)
    }

    fn correlation(self) -> Option<f64> {
        // One root rounds less than two, but the product may be out of range.
        let spread = match self.xx * self.yy {
            product if product.is_normal() => product.sqrt(),
            _ => self.xx.sqrt() * self.yy.sqrt(),
        };
        self.slope().filter(|_| self.yy != 0.0).map(|_| (self.xy / spread).clamp(-1.0, 1.0))
    }

    /// A level line fits a constant `y` perfectly.
    fn determination(self) -> Option<f64> {
        self.slope().map(|slope| if self.yy == 0.0 { 1.0 } else { slope * self.xy / self.yy })
    }
}
