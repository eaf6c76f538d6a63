import { api } from '../lib/api.js'
import { h } from '../lib/dom.js'
import { bytes, number, sentence } from '../lib/format.js'
import { menu } from '../ui/buttons.js'
import { badge, facts, manualLink, meter, notice, pageHeader, status, table, time } from '../ui/content.js'
import { dialog, formDialog } from '../ui/dialogs.js'
import { empty, live } from '../ui/states.js'
import { toast } from '../ui/toast.js'

/** @param {Host} host */
const pathOf = (host) => `/v1/hosts/${host.id}`

/** @param {Context} context */
export function hostsPage(context) {
  /** @type {ReturnType<typeof live>} */
  const list = live(context, () => api.list('/v1/hosts', { signal: context.signal }), render, 5000)

  /** @param {Host[]} hosts */
  function render(hosts) {
    if (hosts.length === 0) {
      return empty('server', 'No hosts yet', ['A worker that is started with ', h('code', null, '--host-dir'), ' registers itself here. Until then every branch is shared.'])
    }
    return [
      hosts.map(troubleOf),
      table(hosts, [
        { title: 'Host', class: 'text', cell: (host) => [h('strong', null, host.name), ' ', !host.accepts_projects && badge('closed', 'warn')] },
        { title: 'Health', cell: ({ health }) => status(health.status) },
        { title: 'PostgreSQL', class: 'optional', cell: ({ versions }) => versions.join(', ') },
        { title: 'Copy on write', class: 'optional', cell: (host) => (host.copy_on_write ? 'Yes' : 'No') },
        { title: 'Running', class: 'number optional', cell: ({ load }) => `${number(load.running)} of ${number(load.branches)}` },
        { title: 'Disk', class: 'number optional', cell: (host) => [`${bytes(host.free_bytes)} free`, meter('Disk in use', host.size_bytes - host.free_bytes, host.size_bytes)] },
        { title: 'Memory', class: 'number optional', cell: (host) => [memoryOf(host), meter('Memory in use', host.memory_used_bytes, host.memory_bytes)] },
        { title: 'Actions', class: 'actions', cell: (host) => menu(`Actions for ${host.name}`, actionsFor(host, list.reload)) },
      ]),
      hosts.some((host) => !host.copy_on_write) && h('p', { class: 'muted' },
        'Without copy on write, a data branch is a full copy of its source’s files. ', manualLink('docs/operating/hosts.md', 'Put the host on XFS'), ' to make it instant.'),
    ]
  }

  return [pageHeader('Hosts', 'A host runs a PostgreSQL server for each dedicated branch. A project’s dedicated branches stay on one host.'), list]
}

/** @param {Host} host */
function memoryOf(host) {
  return `${bytes(host.memory_used_bytes)} of ${bytes(host.memory_bytes)}`
}

/** @param {Host} host */
function troubleOf({ name, health }) {
  if (health.status === 'unknown') return notice('warn', [`Host ${name} last reported `, time(health.checked_at), '. See whether its worker runs.'])
  return health.error && notice('bad', sentence(`host ${name}: ${health.error}`))
}

/**
 * @param {Host} host
 * @param {() => Promise<void>} reload
 */
function actionsFor(host, reload) {
  const toggle = async () => {
    await api.patch(pathOf(host), { accepts_projects: !host.accepts_projects })
    if (host.embedded) toast(`The cluster default is ${host.accepts_projects ? 'closed' : 'open'} too.`)
    await reload()
  }
  return [
    { label: 'Details', action: () => showDetails(host) },
    { label: host.accepts_projects ? 'Close to new projects' : 'Open to new projects', action: toggle },
    !host.embedded && { label: 'Remove', danger: true, action: () => remove(host, reload) },
  ]
}

/** @param {Host} host */
function showDetails(host) {
  dialog({ title: `Host ${host.name}`, description: host.embedded && 'It opens and closes with the cluster default.', wide: true }, facts([
    ['Id', h('code', null, host.id)],
    ['Address', host.address || 'None: only its own process reaches its servers'],
    ['PostgreSQL', host.versions.join(', ')],
    ['Copy on write', host.copy_on_write ? 'Yes' : 'No'],
    ['Disk', `${bytes(host.free_bytes)} of ${bytes(host.size_bytes)} free`],
    ['Memory in use', memoryOf(host)],
    ['Projects', number(host.load.projects)],
    ['Branches', `${number(host.load.branches)}, with ${number(host.load.running)} running`],
  ]))
}

/**
 * @param {Host} host
 * @param {() => Promise<void>} reload
 */
function remove(host, reload) {
  formDialog({
    title: `Remove ${host.name}`,
    description: 'It must hold no branch. Projects that would have put new branches there get shared ones instead.',
    confirm: host.name,
    submit: 'Remove host',
    danger: true,
    action: () => api.delete(pathOf(host)),
    done() {
      toast(`${host.name} is removed.`)
      return reload()
    },
  })
}
