//! Random queries, each of which has the columns `a` and `b` (numbers) and `s` (text).

use rand::Rng;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;

/// Shapes whose set of rows does not depend on input order. `{}` stands for another query.
const ORDER_INDEPENDENT: &[&str] = &[
    "SELECT a, b, s FROM {} x WHERE a % 3 <> 1 OR s = 'q'",
    "SELECT b AS a, a + 1 AS b, upper(s) AS s FROM {} x",
    "SELECT * FROM {} x ORDER BY b DESC NULLS FIRST",
    "SELECT * FROM {} x ORDER BY s, a % 2",
    "SELECT * FROM {} x ORDER BY a, b DESC, s LIMIT 9 OFFSET 2",
    "SELECT DISTINCT a % 4 AS a, b, s FROM {} x",
    "SELECT a, sum(b) AS b, max(s) AS s FROM {} x GROUP BY a",
    "SELECT count(DISTINCT a) AS a, min(b) AS b, s FROM {} x GROUP BY s HAVING count(*) > 1",
    "SELECT a, count(DISTINCT b) AS b, 'c' AS s FROM {} x GROUP BY a ORDER BY b",
    "SELECT a, count(*) AS b, s FROM {} x GROUP BY ROLLUP (s, a)",
    "SELECT a, CAST(grouping(a) AS BIGINT) AS b, s FROM {} x GROUP BY GROUPING SETS ((a), (s), ())",
    "SELECT count(*) AS a, max(b) AS b, min(s) AS s FROM {} x",
    "SELECT x.a, y.b, y.s FROM {} x JOIN {} y ON x.b = y.a AND x.s = y.s",
    "SELECT y.a, x.b, x.s FROM {} x LEFT JOIN {} y ON x.a = y.b AND x.b = y.a",
    "SELECT x.a, y.b, y.s FROM {} x RIGHT JOIN {} y ON x.a = y.a AND x.b = y.b",
    "SELECT y.a, y.b, x.s FROM {} x FULL JOIN u y ON x.a = y.a",
    "SELECT x.a, y.a AS b, x.s FROM {} x, u y WHERE x.a > y.b + 5",
    "WITH c AS {} SELECT x.a, y.a AS b, y.s FROM c x JOIN c y ON x.b = y.a AND x.a = y.b",
    "SELECT * FROM {} x WHERE a IN (SELECT b FROM {} y)",
    "SELECT * FROM {} x WHERE a NOT IN (SELECT b FROM u WHERE b > 4)",
    "SELECT * FROM {} x WHERE b = 1 OR EXISTS (SELECT 1 FROM u WHERE u.a = x.b)",
    "SELECT * FROM {} x WHERE NOT EXISTS (SELECT 1 FROM {} y WHERE y.a = x.a AND y.b > x.b)",
    "SELECT a, (SELECT count(*) FROM {} y WHERE y.a = x.b) AS b, s FROM {} x",
    "SELECT * FROM {} x WHERE b >= (SELECT min(a) + 1 FROM {} y)",
    "SELECT * FROM {} x UNION ALL SELECT * FROM {} y",
    "SELECT * FROM {} x UNION SELECT b, a, s FROM {} y",
    "SELECT * FROM {} x EXCEPT SELECT * FROM {} y",
    "SELECT * FROM {} x INTERSECT SELECT * FROM t",
    "SELECT a, CAST(rank() OVER (PARTITION BY s ORDER BY b) AS BIGINT) AS b, s FROM {} x",
    "SELECT count(*) OVER (ORDER BY a) AS a, sum(b) OVER (PARTITION BY a) AS b, s FROM {} x",
    "SELECT a, lag(b) OVER (ORDER BY a, b, s) AS b, s FROM {} x",
    "SELECT a, first_value(b) OVER (PARTITION BY s ORDER BY b) AS b, s FROM {} x",
    "SELECT a, unnest([b, a]) AS b, s FROM {} x",
    "SELECT DISTINCT ON (a) a, b, s FROM {} x ORDER BY a, b DESC, s",
    "SELECT a, last_value(b ORDER BY b) AS b, string_agg(s, '' ORDER BY s) AS s FROM {} x GROUP BY a",
];

/// Shapes whose rows depend on input order.
const ORDER_DEPENDENT: &[&str] = &[
    "SELECT * FROM {} x LIMIT 11 OFFSET 3",
    "SELECT * FROM {} x ORDER BY a DESC LIMIT 8",
    "SELECT DISTINCT ON (b) * FROM {} x",
    "SELECT a, mode(b) AS b, string_agg(s, '') AS s FROM {} x GROUP BY a",
    "SELECT unnest(singles(a + b)) AS a, last_value(b) AS b, max_by(s, b) AS s FROM {} x",
    "SELECT CAST(row_number() OVER () AS BIGINT) AS a, b, s FROM {} x",
    "SELECT a, sum(b) OVER (PARTITION BY s ROWS 2 PRECEDING) AS b, s FROM {} x",
    "SELECT last_value(b) OVER (ORDER BY a + 1) AS a, mode(b) OVER (ORDER BY a + 1) AS b, s FROM {} x",
    "SELECT a, nth_value(b * b, 2) OVER (PARTITION BY s ORDER BY a) + lead(b * b) OVER () AS b, s FROM {} x",
];

const TABLES: &[&str] = &[
    "t",
    "t",
    "u",
    "(SELECT * FROM (VALUES (2, 7, 'r'), (1, NULL, 'p'), (2, 3, 'q')) v(a, b, s))",
    "(SELECT 9 - i AS a, i % 3 AS b, 'p' AS s FROM range(8) r(i))",
];

pub struct Generator {
    pub random: StdRng,
    /// Whether to keep to queries that have only one right set of rows in plain DataFusion.
    pub order_independent: bool,
}

impl Generator {
    pub fn query(&mut self, depth: usize) -> String {
        let shapes = if self.order_independent || self.random.random_bool(0.6) {
            ORDER_INDEPENDENT
        } else {
            ORDER_DEPENDENT
        };
        let mut parts = shapes.choose(&mut self.random).unwrap().split("{}");
        let mut query = parts.next().unwrap().to_owned();
        for part in parts {
            query += &match depth > 1 && self.random.random_bool(0.75) {
                true => format!("({})", self.query(depth - 1)),
                false => format!("(SELECT * FROM {} z)", TABLES.choose(&mut self.random).unwrap()),
            };
            query += part;
        }
        query
    }
}
