//! Ruling out rows of a part by the indexes that its file may have: Bloom filters of its values,
//! and the bounds of each page.

use std::collections::HashSet;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanArray};
use arrow::datatypes::SchemaRef;
use datafusion::common::pruning::PruningStatistics;
use datafusion::common::{Column, Result, ScalarValue};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::utils::{Guarantee, LiteralGuarantee};
use datafusion::physical_optimizer::pruning::PruningPredicateBuilder;

use super::file_scan::Scan;
use super::request::{Request, Test, TestKind, may_pass};
use crate::catalog::open_file::Origin;
use crate::catalog::prune::PartId;
use crate::error::guarded;
use crate::formats::reader::{Index, PageBounds, SelectiveReader};

/// Of more values than this, one is likely to pass a Bloom filter by chance.
const MOST_BLOOM_VALUES: usize = 32;

/// The ranges of a part's `rows` that may pass the request's tests, in order. An index that cannot
/// be decoded rules out nothing.
pub(super) async fn rows_to_read(
    scan: &Scan,
    id: PartId,
    reader: &dyn SelectiveReader,
    rows: usize,
    request: &Request,
) -> Result<Vec<Range<usize>>> {
    let (file, mut ranges) = (&scan.snapshot.files[id.file], Vec::from_iter(Some(0..rows)));
    let own_column = |test: &Test| {
        let &[column] = &test.columns[..] else { return None };
        let Origin::Column(own) = file.origins[*scan.columns.get(column)?] else { return None };
        let data_type = scan.schema.field(column).data_type();
        // Writers leave NaN out of bounds, and the two zeros have different hashes.
        let is_usable = !data_type.is_floating()
            && file.reader.schema().field(own).data_type() == data_type
            && !matches!(test.kind, TestKind::Predicate { may_fail: true, .. });
        is_usable.then_some(own)
    };
    let name = &file.input.name;
    for test in &request.tests {
        let Some(own) = own_column(test) else { continue };
        let bloom = reader.index_ranges(id.part, own, Index::BloomFilter);
        if let Some(values) = bloom.first().and_then(|_| only_values(test)) {
            let bytes = file.input.fetch(&bloom).await?;
            if !guarded(name, || Ok(reader.may_contain(id.part, own, &values, &bytes)))
                .unwrap_or(true)
            {
                return Ok(vec![]);
            }
        }
        let index = reader.index_ranges(id.part, own, Index::Pages);
        let is_unset = matches!(&test.kind, TestKind::Dynamic(filter, _) if filter.get().is_none());
        if index.is_empty() || is_unset {
            continue;
        }
        let bytes = file.input.fetch(&index).await?;
        let pages = guarded(name, || Ok(reader.page_bounds(id.part, own, &bytes))).ok().flatten();
        if let Some((passes, pages)) = pages.and_then(|it| Some((test_pages(test, &it)?, it))) {
            let passing = pages.rows.into_iter().zip(passes).filter(|(_, passes)| *passes);
            ranges = intersection(&ranges, &passing.map(|(rows, _)| rows).collect::<Vec<_>>());
        }
    }
    Ok(ranges)
}

/// The few values of which a row must have one to pass.
fn only_values(test: &Test) -> Option<Vec<ScalarValue>> {
    let TestKind::Predicate { expr, .. } = &test.kind else { return None };
    let is_usable = |it: &LiteralGuarantee| {
        it.guarantee == Guarantee::In && it.literals.len() <= MOST_BLOOM_VALUES
    };
    let guarantee = LiteralGuarantee::analyze(expr).into_iter().find(is_usable)?;
    Some(guarantee.literals.into_iter().collect())
}

fn test_pages(test: &Test, pages: &PageBounds) -> Option<Vec<bool>> {
    match &test.kind {
        TestKind::Predicate { expr, schema, .. } => prune(expr, schema, pages),
        TestKind::Dynamic(filter, _) => {
            let condition = filter.get()?;
            Some((0..pages.rows.len()).map(|at| may_pass(&condition, &pages.bounds, at)).collect())
        }
    }
}

fn prune(
    expr: &Arc<dyn PhysicalExpr>,
    schema: &SchemaRef,
    pages: &PageBounds,
) -> Option<Vec<bool>> {
    let builder = PruningPredicateBuilder::new().with_file_schema(Arc::clone(schema));
    builder.build(Arc::clone(expr))?.prune(&OneColumn(pages)).ok()
}

struct OneColumn<'a>(&'a PageBounds);

impl PruningStatistics for OneColumn<'_> {
    fn min_values(&self, _: &Column) -> Option<ArrayRef> {
        Some(Arc::clone(&self.0.bounds.min))
    }

    fn max_values(&self, _: &Column) -> Option<ArrayRef> {
        Some(Arc::clone(&self.0.bounds.max))
    }

    fn null_counts(&self, _: &Column) -> Option<ArrayRef> {
        Some(Arc::clone(&self.0.bounds.null_count))
    }

    fn num_containers(&self) -> usize {
        self.0.rows.len()
    }

    fn row_counts(&self) -> Option<ArrayRef> {
        Some(Arc::clone(&self.0.row_counts))
    }

    fn contained(&self, _: &Column, _: &HashSet<ScalarValue>) -> Option<BooleanArray> {
        None
    }
}

fn intersection(mut a: &[Range<usize>], mut b: &[Range<usize>]) -> Vec<Range<usize>> {
    let mut both = vec![];
    while let ([x, after_x @ ..], [y, after_y @ ..]) = (a, b) {
        both.extend(Some(x.start.max(y.start)..x.end.min(y.end)).filter(|it| !it.is_empty()));
        if x.end < y.end { a = after_x } else { b = after_y }
    }
    both
}
