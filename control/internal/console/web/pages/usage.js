import { api } from '../lib/api.js'
import { h } from '../lib/dom.js'
import { bytes, gib, number } from '../lib/format.js'
import { paths } from '../lib/router.js'
import { button } from '../ui/buttons.js'
import { chart, units } from '../ui/chart.js'
import { card, meter, pageHeader, segmented, stat, status, table, time } from '../ui/content.js'
import { formDialog } from '../ui/dialogs.js'
import { empty, live } from '../ui/states.js'
import { toast } from '../ui/toast.js'
import { quotaNotice } from './quota.js'

const hourMs = 3_600_000

/** @type {[hours: string, label: string][]} */
const periods = [['24', '24 hours'], ['168', '7 days'], ['720', '30 days']]

/** @param {ProjectContext} context */
export function usagePage(context) {
  const path = `/v1/projects/${context.project.id}`
  const { signal } = context
  let hours = 24

  const storage = live(context,
    () => Promise.all([api.get(path, { signal }), api.list(`${path}/branches`, { signal }), api.list(`${path}/scratch-databases`, { signal })]),
    ([project, branches, scratch]) => [quota(project), h('div', { class: 'columns' }, branchSizes(project, branches), scratchDatabases(context, scratch))],
    15_000)
  const history = live(context,
    () => api.list(`${path}/usage`, { signal, query: { since: new Date(Date.now() - (hours - 1) * hourMs).toISOString() } }),
    (records) => charts(records, hours), 60_000)

  return [
    pageHeader('Usage', 'What the project stores, and the traffic of its clients.'),
    storage,
    segmented('Period', periods, String(hours), (chosen) => {
      hours = Number(chosen)
      history.reload()
    }),
    history,
  ]
}

/** @param {Project} project */
function quota(project) {
  const { storage_used_gib: used, storage_quota_gib: limit, branch_count: branches, max_branches: maxBranches } = project
  return [
    quotaNotice(project),
    h('div', { class: 'stats' },
      stat('Storage', [bytes(used * gib), ' ', h('small', null, `of ${bytes(limit * gib)}`)], meter('Storage quota', used, limit)),
      stat('Branches', [branches, ' ', h('small', null, `of ${maxBranches}`)], meter('Branch limit', branches, maxBranches))),
  ]
}

/**
 * @param {Project} project
 * @param {Branch[]} branches
 */
function branchSizes(project, branches) {
  // The quota counts shared blocks once, so where branches share them, a size is no part of the quota.
  const sharing = branches.some(({ own_bytes: size }) => typeof size === 'number')
  return card({ title: 'Storage by branch', description: ['As of each branch’s latest sample.', sharing && ' Own size is what a branch shares with no other.'] },
    table(branches.toSorted((a, b) => (b.storage_bytes ?? 0) - (a.storage_bytes ?? 0)), [
      { title: 'Branch', class: 'text', cell: ({ id, slug }) => h('a', { class: 'name', href: paths.branch(id, 'metrics') }, slug) },
      { title: 'Size', class: 'number', cell: ({ storage_bytes: size }) => (size === undefined ? '–' : bytes(size)) },
      sharing
        ? { title: 'Own size', class: 'number', cell: ({ own_bytes: size }) => (typeof size === 'number' ? bytes(size) : '–') }
        : { title: 'Of the quota', class: 'number', cell: ({ storage_bytes: size }) => (size === undefined ? '–' : `${number((100 * size) / gib / project.storage_quota_gib)}%`) },
    ]))
}

/**
 * @param {ProjectContext} context
 * @param {ScratchDatabase[]} databases
 */
function scratchDatabases(context, databases) {
  /** @param {string} name */
  const drop = (name) => formDialog({
    title: 'Drop this scratch database?',
    description: 'Its sessions end, and its data is lost for good.',
    confirm: name,
    submit: 'Drop database',
    danger: true,
    action: (_, onProgress) => api.job('DELETE', `/v1/projects/${context.project.id}/scratch-databases/${encodeURIComponent(name)}`, undefined, onProgress),
    done() {
      toast(`Dropped ${name}.`)
      return context.refresh()
    },
  })
  return card({ title: 'Scratch databases', description: 'Made by tools, such as Prisma’s shadow database.' },
    databases.length === 0 ? h('p', { class: 'muted' }, 'There are none.') : table(databases, [
      { title: 'Name', class: 'text', cell: ({ name }) => h('code', null, name) },
      { title: 'Size', class: 'number', cell: (database) => bytes(database.size_bytes) },
      { title: 'Last used', class: 'optional', cell: (database) => time(database.last_connected_at) },
      {
        title: 'Actions',
        class: 'actions',
        cell: ({ name, status: state }) => (state === 'active'
          ? context.can('member') && button('Drop', () => drop(name), { kind: 'danger', small: true, name: `Drop ${name}` })
          : status(state)),
      },
    ]))
}

/**
 * @param {UsageHour[]} records
 * @param {number} hours
 */
function charts(records, hours) {
  if (records.length === 0) return empty('chart', 'No usage in this period', 'Each hour gets a record once a branch has been sampled in it.')
  const byHour = new Map(records.map((record) => [Date.parse(record.hour), record]))
  const end = Math.max(Math.floor(Date.now() / hourMs) * hourMs, ...byHour.keys())
  const times = Array.from({ length: hours }, (_, index) => end - (hours - 1 - index) * hourMs)
  /** @type {(name: string, value: (record: UsageHour) => number, missing?: null | 0) => import('../ui/chart.js').Series} */
  const series = (name, value, missing = 0) => ({ name, values: times.map((hour) => byHour.get(hour)).map((record) => (record ? value(record) : missing)) })

  return h('div', { class: 'columns' },
    chart('Storage', units.bytes, times, [series('Peak of the hour', (record) => record.storage_bytes, null)]),
    chart('Traffic per hour', units.bytes, times, [series('To clients', (record) => record.bytes_out), series('From clients', (record) => record.bytes_in)]),
    chart('Logins per hour', units.count, times, [series('Logins', (record) => record.connections)]),
    chart('Clients connected, on average', units.rate, times, [series('Clients', (record) => record.connection_seconds / 3600)]))
}
