"""A feedforward as a C header, which needs no library and no memory of its own."""

from string import Template

from hilctl.task.terms import ORDERS, Gains, Term

_HEADER = Template("""\
/* Feedforward from hilctl, in SI units, for a sample period of $ts s. */
#ifndef ${NAME}_H
#define ${NAME}_H

#define ${NAME}_INPUTS $inputs
#define ${NAME}_OUTPUTS $outputs
#define ${NAME}_TS $ts

/* One sample's input u, from the reference and its derivatives, as a trajectory generator gives
   them. Each array has a value for each output, and u has one for each input. */
static inline void $name(const double *position, const double *velocity,
    const double *acceleration, const double *jerk, const double *snap, double *u)
{
    (void)position, (void)velocity, (void)acceleration, (void)jerk, (void)snap;
$sums
}

/* A derivative of one output at sample k, by central differences. */
static inline double ${name}_derivative(const double *r, long samples, long k,
    int output, int order)
{
    if (order == 0)
        return r[k * ${NAME}_OUTPUTS + output];
$neighbours
    return (${name}_derivative(r, samples, after, output, order - 1)
        - ${name}_derivative(r, samples, before, output, order - 1)) / span / ${NAME}_TS;
}

/* The same input at sample k of a reference r that is given as a table, with a row for each sample.
   It reads up to four samples to either side. */
static inline void ${name}_at(const double *r, long samples, long k, double *u)
{
    double d[5][${NAME}_OUTPUTS];
    for (int order = 0; order < 5; order++)
        for (int output = 0; output < ${NAME}_OUTPUTS; output++)
            d[order][output] = ${name}_derivative(r, samples, k, output, order);
    $name(d[0], d[1], d[2], d[3], d[4], u);
}

#endif
""")
_FINITE = """\
    long before = k > 0 ? k - 1 : k, after = k < samples - 1 ? k + 1 : k;
    double span = (double)(after - before);"""
_PERIODIC = """\
    long before = (k + samples - 1) % samples, after = (k + 1) % samples;
    double span = 2.0;"""


def c_source(gains: Gains, name: str, periodic: bool) -> str:
    """Its functions end in `_feedforward`, so that no file's name makes a keyword of one."""
    name = name if name.endswith("_feedforward") or name == "feedforward" else f"{name}_feedforward"
    sums = [[repr(float(u0))] for u0 in gains.u0]
    for title, gain in gains.gains.items():
        term = gains.terms[title]
        sums[term.input].append(f"{gain!r}{_factor(term, gains)}")
    lines = [f"    u[{i}] = " + "\n        + ".join(parts) + ";" for i, parts in enumerate(sums)]
    return _HEADER.substitute(
        name=name,
        NAME=name.upper(),
        ts=repr(gains.ts),
        inputs=gains.inputs,
        outputs=gains.outputs,
        sums="\n".join(lines),
        neighbours=_PERIODIC if periodic else _FINITE,
    )


def _factor(term: Term, gains: Gains) -> str:
    if term.function in ORDERS:
        return f" * {term.function}[{term.output}]"
    if term.function == "offset":
        return ""
    speed, still = f"velocity[{term.output}]", repr(float(gains.still[term.output]))
    return f" * (({speed} > {still}) - ({speed} < -{still}))"
