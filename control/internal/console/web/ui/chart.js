// A chart of values over time. The plot stretches and its labels are plain text, so it needs no redrawing at another width.
import { fill, h, svg } from '../lib/dom.js'
import { bytes, number } from '../lib/format.js'

/**
 * @typedef {{name: string, values: (number | null)[]}} Series A null leaves a gap.
 * @typedef {{format: (value: number) => string, base?: number, least?: number}} Unit
 *   base is 1024 where round figures are binary, and least the lowest top of the axis.
 */

/** @satisfies {Record<string, Unit>} */
export const units = {
  bytes: { format: bytes, base: 1024, least: 1024 },
  count: { format: (value) => number(value), least: 2 },
  rate: { format: (value) => number(value, value < 10 ? 2 : 0), least: 0.1 },
}

/**
 * @param {string} title
 * @param {Unit} unit
 * @param {number[]} times In milliseconds, evenly spaced, and at least one.
 * @param {Series[]} series
 */
export function chart(title, unit, times, series) {
  const last = times.length - 1
  const top = roundUp(Math.max(unit.least ?? 1, ...series.flatMap(({ values }) => values.map((value) => value ?? 0))), unit.base)
  const across = (/** @type {number} */ index) => (last ? (100 * index) / last : 50)
  const label = timeLabels(times[last] - times[0])
  const legend = h('div', { class: 'legend' })
  const cursor = h('div', { class: 'cursor' })
  const plot = h('div', { class: 'plot', tabindex: 0, role: 'slider', 'aria-label': title, 'aria-valuemax': last, onpointermove, onpointerleave: () => point(last), onkeydown },
    svg('svg', { viewBox: '0 0 100 100', preserveAspectRatio: 'none', 'aria-hidden': true },
      svg('path', { class: 'grid', d: 'M0 0h100M0 50h100M0 100h100' }),
      series.map(({ values }, order) => svg('g', { class: `series-${order}` }, runs(values).map((run) => {
        const line = run.map(([index, value]) => `${across(index).toFixed(2)} ${(100 - (100 * value) / top).toFixed(2)}`).join('L')
        return [
          svg('path', { class: 'area', d: `M${line}V100H${across(run[0][0])}Z` }),
          svg('path', { class: run.length > 1 ? 'line' : 'line dot', d: `M${line}h0` }),
        ]
      }))).reverse()),
    cursor)

  let pointed = last
  /** @param {number} index */
  function point(index) {
    pointed = Math.max(0, Math.min(last, index))
    cursor.style.left = `${across(pointed)}%`
    const shown = series.map(({ values }) => values[pointed]).map((value) => (value === null ? 'no data' : unit.format(value)))
    fill(legend, series.map(({ name }, order) => h('span', { class: `key series-${order}` }, name, h('strong', null, shown[order]))), h('time', null, label(times[pointed])))
    plot.ariaValueNow = String(pointed)
    plot.ariaValueText = [label(times[pointed]), ...series.map(({ name }, order) => `${name} ${shown[order]}`)].join(', ')
  }

  /** @param {PointerEvent} event */
  function onpointermove(event) {
    const { left, width } = plot.getBoundingClientRect()
    point(Math.round(((event.clientX - left) / width) * last))
  }

  /** @param {KeyboardEvent} event */
  function onkeydown(event) {
    const next = { ArrowLeft: pointed - 1, ArrowRight: pointed + 1, Home: 0, End: last }[event.key]
    if (next === undefined) return
    event.preventDefault()
    point(next)
  }

  point(last)
  return h('section', { class: 'card chart' },
    h('h2', null, title),
    legend,
    h('div', { class: 'y-axis', 'aria-hidden': true }, [top, top / 2, 0].map((value) => h('span', null, unit.format(value)))),
    plot,
    h('div', { class: 'x-axis', 'aria-hidden': true }, (last ? [times[0], times[last]] : times).map((time) => h('span', null, label(time)))))
}

/**
 * How fast a counter grew up to each time but the first.
 * @param {number[]} times
 * @param {number[]} totals
 */
export function perSecond(times, totals) {
  return totals.slice(1).map((total, before) => (1000 * (total - totals[before])) / (times[before + 1] - times[before]))
}

/**
 * The next round figure whose half is round too.
 * @param {number} value
 */
function roundUp(value, base = 10) {
  const prefix = base ** Math.floor(Math.log(value) / Math.log(base))
  const power = prefix * 10 ** Math.floor(Math.log10(value / prefix))
  return Math.min(base * prefix, ([1, 2, 4, 6, 8].find((factor) => factor * power >= value) ?? 10) * power)
}

/**
 * Splits values at their gaps.
 * @param {(number | null)[]} values
 */
function runs(values) {
  /** @type {[index: number, value: number][][]} */
  const found = [[]]
  values.forEach((value, index) => (value === null ? found.push([]) : found[found.length - 1].push([index, value])))
  return found.filter((run) => run.length > 0)
}

/** @param {number} spanMs */
function timeLabels(spanMs) {
  const day = spanMs > 12 * 3_600_000 ? /** @type {const} */ ({ month: 'short', day: 'numeric' }) : {}
  return new Intl.DateTimeFormat(undefined, { ...day, hour: 'numeric', minute: '2-digit', second: spanMs > 0 && spanMs < 600_000 ? '2-digit' : undefined }).format
}
