import { api } from '../lib/api.js'
import { h } from '../lib/dom.js'
import { dateTime, sentence } from '../lib/format.js'
import { navigate } from '../lib/router.js'
import { button } from '../ui/buttons.js'
import { codeBlock, facts, pageHeader, table, time } from '../ui/content.js'
import { dialog } from '../ui/dialogs.js'
import { field, input, select } from '../ui/forms.js'
import { paged } from '../ui/paged.js'
import { empty } from '../ui/states.js'

/** The keys of metadata that say best what an event is about. */
const telling = ['slug', 'name', 'email', 'cidr', 'label', 'extension', 'role', 'kind', 'reason']

/** @param {ProjectContext} context */
export async function projectAuditPage(context) {
  const path = `/v1/projects/${context.project.id}`
  /** @type {Branch[]} */
  const branches = await api.list(`${path}/branches`, { signal: context.signal })
  const byBranch = field('Branch', select('branch_id', [['', 'Any'], ...branches.map(({ id, slug }) => /** @type {[string, string]} */ ([id, slug]))], context.query.get('branch_id')))
  return [pageHeader('Audit trail', 'Who did what in this project, newest first.'), trail(context, `${path}/audit`, byBranch)]
}

/** @param {Context} context */
export function platformAuditPage(context) {
  const byProject = field('Project id', input('project_id', { value: context.query.get('project_id'), placeholder: 'None' }))
  return [pageHeader('Platform audit', 'Users, their tokens, sign-ins and policy. A project’s id shows its trail, even after its deletion.'), trail(context, '/v1/audit', byProject)]
}

/**
 * The filter is kept in the address, so that a view can be shared.
 * @param {Context} context
 * @param {string} path
 * @param {Child} ownFilter
 */
function trail(context, path, ownFilter) {
  const asked = (/** @type {string} */ name) => context.query.get(name) ?? ''
  const filter = {
    event: asked('event').toUpperCase().replace(/\W+/g, '_'),
    actor_id: asked('actor_id'),
    since: midnight(asked('from'), 0),
    until: midnight(asked('to'), 1),
    ...(path === '/v1/audit' ? { project_id: asked('project_id') } : { branch_id: asked('branch_id') }),
  }
  const filtered = Object.values(filter).some(Boolean)
  const eventNames = h('datalist', { id: 'event-names' })
  const form = h('form', { class: 'filters', onsubmit },
    field('Event', input('event', { value: asked('event'), placeholder: 'Any', list: eventNames.id })), eventNames,
    ownFilter,
    field('Actor id', input('actor_id', { value: asked('actor_id'), placeholder: 'Anyone' })),
    field('From', input('from', { type: 'date', value: asked('from') })),
    field('To', input('to', { type: 'date', value: asked('to') })),
    h('div', { class: 'row' }, h('button', { class: 'button' }, 'Filter'), filtered && h('a', { href: location.pathname }, 'Clear')))

  /** @param {SubmitEvent} event */
  function onsubmit(event) {
    event.preventDefault()
    const given = [...new FormData(form)].map(([name, value]) => [name, String(value).trim()]).filter(([, value]) => value)
    navigate(`${location.pathname}?${new URLSearchParams(given)}`)
  }

  /** @param {AuditEvent[]} events */
  function render(events) {
    eventNames.replaceChildren(...[...new Set(events.map(title))].sort().map((value) => h('option', { value })))
    if (events.length === 0) return empty('search', 'No events', filtered && 'None matches the filter. An event’s name must be whole, such as “Branch created”.')
    return table(events, [
      { title: 'Event', cell: (event) => h('strong', { class: event.event.endsWith('FAILED') && 'bad toned' }, title(event)) },
      { title: 'About', class: 'text', cell: about },
      { title: 'By', class: 'optional', cell: (event) => event.actor_email ?? event.actor_id },
      { title: 'When', class: 'optional', cell: (event) => time(event.timestamp) },
      { title: 'Actions', class: 'actions', cell: (event) => button('', () => details(event), { kind: 'quiet', icon: 'info', name: `Details of ${event.id}` }) },
    ])
  }

  return [form, paged(context, path, filter, render)]
}

/**
 * The start of a local day, or of one after it.
 * @param {string} day
 * @param {number} later
 */
function midnight(day, later) {
  const start = new Date(`${day}T00:00`)
  start.setDate(start.getDate() + later)
  return day ? start.toJSON() : null
}

/** @param {AuditEvent} event */
function title({ event }) {
  return sentence(event.toLowerCase().replaceAll('_', ' ')).slice(0, -1)
}

/** @param {AuditEvent} event */
function about({ metadata }) {
  const changed = metadata.new && typeof metadata.new === 'object' ? Object.keys(metadata.new) : []
  return [...telling.map((key) => metadata[key]), ...changed].filter((value) => value && typeof value === 'string').join(' · ')
}

/** @param {AuditEvent} event */
function details(event) {
  dialog({ title: title(event), description: dateTime(event.timestamp), wide: true }, h('div', { class: 'stack' },
    facts([['By', event.actor_email ?? '–'], ['Actor id', h('code', null, event.actor_id)], ['Address', event.actor_ip ?? '–'], ['Branch id', event.branch_id ?? '–']]),
    codeBlock('the metadata', JSON.stringify(event.metadata, null, 2))))
}
