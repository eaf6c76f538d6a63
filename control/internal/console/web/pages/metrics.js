import { api, ApiError } from '../lib/api.js'
import { h } from '../lib/dom.js'
import { bytes, messageOf, number } from '../lib/format.js'
import { chart, perSecond, units } from '../ui/chart.js'
import { segmented, stat, time } from '../ui/content.js'
import { empty, live } from '../ui/states.js'

/** @type {[hours: string, label: string][]} */
const periods = [['1', '1 hour'], ['6', '6 hours'], ['24', '24 hours'], ['168', '7 days'], ['720', '30 days']]
const pointsWanted = 240

/** @param {BranchContext} context */
export function metricsPage(context) {
  const path = `/v1/branches/${context.branch.id}/metrics`
  const { signal } = context
  let hours = 1

  async function load() {
    /** @type {Sample} */
    const latest = await api.get(path, { signal })
    // The period is counted back on the server's clock, which the browser's may differ from.
    const end = Date.parse(latest.sampled_at)
    const spanMs = Math.max(1, Math.min(hours * 3_600_000, end - Date.parse(context.branch.created_at)))
    const since = new Date(end - spanMs).toISOString()
    const history = await api.get(`${path}/history`, { signal, query: { since, step: `${Math.ceil(spanMs / 1000 / pointsWanted)}s` } })
    return { latest, samples: /** @type {Sample[]} */ (history.data) }
  }

  /** @param {unknown} error A branch that fell asleep before its first sample has none, which is no failure. */
  function whyNone(error) {
    if (error instanceof ApiError && error.status === 409) return messageOf(error)
    throw error
  }

  const region = live(context, () => load().catch(whyNone),
    (data) => (typeof data === 'string' ? empty('chart', 'No metrics yet', data) : [figures(data.latest), charts(data.samples)]), 15_000)
  return [
    segmented('Period', periods, String(hours), (chosen) => {
      hours = Number(chosen)
      region.reload()
    }),
    region,
  ]
}

/** @param {Sample} sample */
function figures({ metrics, sampled_at }) {
  const hits = metrics.cache_hit_ratio
  return h('div', { class: 'stats' },
    stat('Size', bytes(metrics.storage_bytes), ['Sampled ', time(sampled_at)]),
    stat('Open connections', number(metrics.active_connections), `${number(metrics.total_connections)} in all`),
    stat('Commits', number(metrics.transactions_committed), `${number(metrics.transactions_rolled_back)} rolled back`),
    stat('Cache hits', hits === null ? '–' : `${number(hits * 100, 1)}%`, hits === null ? 'Nothing read yet' : 'Of all table reads'))
}

/** @param {Sample[]} samples */
function charts(samples) {
  if (samples.length < 2) return empty('chart', 'No history yet', 'The charts appear once this period holds two samples.')
  const times = samples.map((sample) => Date.parse(sample.sampled_at))
  /** @type {(title: string, counters: Record<string, Counter>) => Child} */
  const rates = (title, counters) =>
    chart(title, units.rate, times.slice(1), Object.entries(counters).map(([name, counter]) => ({ name, values: perSecond(times, samples.map(({ metrics }) => metrics[counter])) })))

  return h('div', { class: 'columns' },
    chart('Size', units.bytes, times, [{ name: 'On disk', values: samples.map(({ metrics }) => metrics.storage_bytes) }]),
    chart('Connections', units.count, times, [{ name: 'Open', values: samples.map(({ metrics }) => metrics.active_connections) }]),
    rates('Transactions per second', { Committed: 'transactions_committed', 'Rolled back': 'transactions_rolled_back' }),
    rates('Rows per second', { Inserted: 'rows_inserted', Updated: 'rows_updated', Deleted: 'rows_deleted' }),
    rates('Statements running, on average', { 'Waits included': 'cpu_seconds' }),
    rates('Logins per second', { Logins: 'total_connections' }))
}
