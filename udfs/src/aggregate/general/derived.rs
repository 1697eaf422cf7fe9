//! An aggregate that stands for an expression over other aggregates, which get its clauses.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use arrow::datatypes::DataType;
use datafusion::common::{DFSchema, Result, plan_err};
use datafusion::execution::FunctionRegistry;
use datafusion::logical_expr::expr::{AggregateFunction, NullTreatment, WindowFunction};
use datafusion::logical_expr::function::AccumulatorArgs;
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, Documentation, Expr, ExprSchemable, Signature,
    Volatility, WindowFunctionDefinition,
};

use crate::arrays::canonical::plain_type;
use crate::define::{Definition, sql_name};

pub(super) type Expand = fn(&Site) -> Result<Expr>;

/// One call of an aggregate, with `OVER` or without.
pub(super) struct Site<'a> {
    call: &'a Expr,
    pub function: &'a Arc<AggregateUDF>,
    pub args: &'a [Expr],
    /// Of the arguments, with no dictionary and all text as views.
    pub types: Vec<DataType>,
    pub schema: &'a DFSchema,
}

impl<'a> Site<'a> {
    pub fn of(call: &'a Expr, schema: &'a DFSchema) -> Option<Self> {
        let (function, args) = match call {
            Expr::AggregateFunction(call) => (&call.func, &call.params.args),
            Expr::WindowFunction(call) => match &call.fun {
                WindowFunctionDefinition::AggregateUDF(function) => (function, &call.params.args),
                WindowFunctionDefinition::WindowUDF(_) => return None,
            },
            _ => return None,
        };
        // An argument that has no type is reported where the expression is typed.
        let type_of =
            |arg: &Expr| arg.get_type(schema).map_or(DataType::Null, |it| plain_type(&it));
        Some(Self { call, function, args, types: args.iter().map(type_of).collect(), schema })
    }

    pub fn get(&self, at: usize) -> Expr {
        self.args[at].clone()
    }

    pub fn is_window(&self) -> bool {
        matches!(self.call, Expr::WindowFunction(_))
    }

    pub fn is_distinct(&self) -> bool {
        match self.call {
            Expr::AggregateFunction(call) => call.params.distinct,
            other => matches!(other, Expr::WindowFunction(call) if call.params.distinct),
        }
    }

    /// Whether the call's own first `ORDER BY` key descends.
    pub fn descends(&self) -> bool {
        let Expr::AggregateFunction(call) = self.call else { return false };
        call.params.order_by.first().is_some_and(|key| !key.asc)
    }

    pub fn mismatch<T>(&self) -> Result<T> {
        let types: Vec<_> = self.types.iter().map(sql_name).collect();
        let syntax = self.function.documentation().map_or("", |it| &it.syntax_example);
        plan_err!("{} cannot take ({}): write {syntax}", self.function.name(), types.join(", "))
    }

    /// A call of another aggregate over the same rows.
    pub fn call(&self, function: Arc<AggregateUDF>, args: Vec<Expr>) -> Expr {
        self.call_with(function, args, Clauses::default())
    }

    pub fn call_with(
        &self,
        function: Arc<AggregateUDF>,
        mut args: Vec<Expr>,
        more: Clauses,
    ) -> Expr {
        // DataFusion knows a call by a name that leaves out casts, so two could be taken for one.
        if let Some(first) = args.first_mut().filter(|it| !matches!(it, Expr::Column(_))) {
            let name = format!("{}, for {}", first.schema_name(), self.call.schema_name());
            *first = std::mem::take(first).alias(name);
        }
        let filter = |own: &Option<Box<Expr>>, nulls: Option<NullTreatment>| {
            let not_null =
                (nulls == Some(NullTreatment::IgnoreNulls)).then(|| self.get(0).is_not_null());
            let own = own.as_deref().cloned();
            conjunction(own.into_iter().chain(not_null).chain(more.filter.clone())).map(Box::new)
        };
        match self.call.clone() {
            Expr::AggregateFunction(AggregateFunction { mut params, .. }) => {
                params.filter = filter(&params.filter, params.null_treatment.take());
                (params.args, params.distinct) = (args, params.distinct || more.distinct);
                if more.ignores_order {
                    params.order_by.clear();
                }
                Expr::AggregateFunction(AggregateFunction { func: function, params })
            }
            Expr::WindowFunction(call) => {
                let mut params = call.params;
                params.filter = filter(&params.filter, params.null_treatment.take());
                (params.args, params.distinct) = (args, params.distinct || more.distinct);
                WindowFunction { fun: WindowFunctionDefinition::AggregateUDF(function), params }
                    .into()
            }
            other => other,
        }
    }
}

/// What a call has beside the clauses of the one that it stands in.
#[derive(Default)]
pub(super) struct Clauses {
    pub filter: Option<Expr>,
    pub distinct: bool,
    pub ignores_order: bool,
}

pub(super) fn register(
    definition: Definition,
    registry: &mut dyn FunctionRegistry,
    expand: Expand,
) -> Result<()> {
    let derived = Derived {
        definition,
        expand,
        aliases: definition.aliases.iter().map(ToString::to_string).collect(),
        signature: Signature::variadic_any(Volatility::Immutable),
        documentation: std::sync::OnceLock::new(),
    };
    registry.register_udaf(Arc::new(derived.into())).map(drop)
}

/// Whether this aggregate stands for others, and so cannot run until it is expanded.
pub fn is_derived(function: &AggregateUDF) -> bool {
    function.inner().is::<Derived>()
}

/// What a call stands for, if its function [`is_derived`].
pub(super) fn expand(site: &Site) -> Option<Result<Expr>> {
    let derived = site.function.inner().downcast_ref::<Derived>()?;
    let fits = derived.definition.takes_count(site.args.len());
    Some(if fits { (derived.expand)(site) } else { site.mismatch() })
}

#[derive(Debug)]
struct Derived {
    definition: Definition,
    expand: Expand,
    aliases: Vec<String>,
    signature: Signature,
    documentation: std::sync::OnceLock<Documentation>,
}

impl PartialEq for Derived {
    fn eq(&self, other: &Self) -> bool {
        self.name() == other.name()
    }
}

impl Eq for Derived {}

impl Hash for Derived {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name().hash(state);
    }
}

impl Derived {
    fn unexpanded<T>(&self) -> Result<T> {
        plan_err!("{} works only in tallyql's SQL, over the rows of its own query", self.name())
    }
}

impl AggregateUDFImpl for Derived {
    fn name(&self) -> &str {
        self.definition.name()
    }

    fn aliases(&self) -> &[String] {
        &self.aliases
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        self.unexpanded()
    }

    fn accumulator(&self, _: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        self.unexpanded()
    }

    fn supports_null_handling_clause(&self) -> bool {
        matches!(self.name(), "first" | "last")
    }

    fn supports_within_group_clause(&self) -> bool {
        self.name() == "percentile_disc"
    }

    fn documentation(&self) -> Option<&Documentation> {
        Some(self.documentation.get_or_init(|| self.definition.documentation()))
    }
}
