// A dedicated branch's logical replication: the switch, its publications and its slots.
import { api } from '../lib/api.js'
import { h } from '../lib/dom.js'
import { bytes } from '../lib/format.js'
import { button } from '../ui/buttons.js'
import { badge, card, table } from '../ui/content.js'
import { formDialog } from '../ui/dialogs.js'
import { field, input } from '../ui/forms.js'
import { live } from '../ui/states.js'
import { finish } from './backup-dialogs.js'

/** @type {Record<string, Tone>} */
const slotTones = { active: 'good', inactive: 'warn', lost: 'bad' }

/** @param {BranchContext} context */
export function replicationCards(context) {
  const on = context.branch.logical_replication
  return [
    card({
      title: `Logical replication is ${on ? 'on' : 'off'}`,
      description: 'While it is on, a role with replication can follow every change through the direct port.',
      actions: context.can('owner') && button(on ? 'Turn off' : 'Turn on', () => switchReplication(context, !on)),
    }),
    on && [publicationsCard(context), slotsCard(context)],
  ]
}

/**
 * @param {BranchContext} context
 * @param {boolean} on
 */
function switchReplication(context, on) {
  const { branch } = context
  formDialog({
    title: `Turn logical replication ${on ? 'on' : 'off'}`,
    description: [`This restarts ${branch.slug}, which closes its connections.`, !on && ' Drop its slots and any publication of all tables first.'],
    confirm: on ? undefined : branch.slug,
    submit: 'Restart branch',
    danger: !on,
    action: (_, onProgress) => api.job('PATCH', `/v1/branches/${branch.id}`, { logical_replication: on }, onProgress),
    done: ({ job }) => finish(context, `Restarted ${branch.slug}.`, job),
  })
}

/** @param {BranchContext} context */
function publicationsCard(context) {
  const path = `/v1/branches/${context.branch.id}/publications`
  const create = () => formDialog({
    title: 'Publish all tables',
    description: 'Future tables too. Each needs a primary key or another replica identity, or UPDATE and DELETE fail on it.',
    fields: field('Name', input('name', { required: true, maxlength: 63, placeholder: 'everything' })),
    submit: 'Create publication',
    action: ({ name }, onProgress) => api.job('POST', path, { name: name.trim() }, onProgress),
    done: ({ name, job }) => finish(context, `Created ${name}.`, job),
  })
  return card({ title: 'Publications', actions: context.can('owner') && button('Publish all tables', create, { icon: 'plus' }) },
    live(context, () => api.list(path, { signal: context.signal }), (/** @type {Publication[]} */ publications) => publications.length === 0
      ? h('p', { class: 'muted' }, 'There are none. The owner role publishes single tables with ', h('code', null, 'CREATE PUBLICATION'), '.')
      : table(publications, [
        { title: 'Name', class: 'text', cell: ({ name }) => h('code', null, name) },
        { title: 'Tables', cell: (publication) => (publication.all_tables ? 'All' : 'Chosen in SQL') },
        dropColumn(context, path, 'publication', 'The consumers that follow it will fail.'),
      ])))
}

/** @param {BranchContext} context */
function slotsCard(context) {
  const path = `/v1/branches/${context.branch.id}/replication-slots`
  const size = (/** @type {number | null} */ count) => (count === null ? '–' : bytes(count))
  // It does not refresh itself, since that would keep the server awake.
  const slots = live(context, () => api.list(path, { signal: context.signal }), (/** @type {ReplicationSlot[]} */ list) => list.length === 0
    ? h('p', { class: 'muted' }, 'There are none. Each consumer makes its own.')
    : table(list, [
      { title: 'Name', class: 'text', cell: ({ name, plugin }) => [h('code', null, name), h('p', { class: 'hint' }, plugin)] },
      { title: 'Status', cell: ({ status }) => badge(status, slotTones[status]) },
      { title: 'Lag', class: 'number', cell: (slot) => size(slot.lag_bytes) },
      { title: 'WAL kept', class: 'number optional', cell: (slot) => size(slot.retained_bytes) },
      { title: 'Given up at', class: 'number optional', cell: (slot) => size(slot.limit_bytes) },
      dropColumn(context, path, 'slot', 'Its consumer is disconnected, and loses the changes that it has not read.'),
    ]))
  return card({ title: 'Replication slots', actions: button('Refresh', slots.reload, { icon: 'refresh' }) }, slots)
}

/**
 * @param {BranchContext} context
 * @param {string} path
 * @param {string} noun
 * @param {string} consequence
 * @returns {import('../ui/content.js').Column<{name: string}>}
 */
function dropColumn(context, path, noun, consequence) {
  /** @param {string} name */
  const drop = (name) => formDialog({
    title: `Drop the ${noun} ${name}`,
    description: consequence,
    confirm: name,
    submit: `Drop ${noun}`,
    danger: true,
    action: (_, onProgress) => api.job('DELETE', `${path}/${encodeURIComponent(name)}`, undefined, onProgress),
    done: ({ job }) => finish(context, `Dropped ${name}.`, job),
  })
  // A browser resolves these two names as parts of the path, and the request would delete the branch.
  const droppable = (/** @type {string} */ name) => context.can('owner') && name !== '.' && name !== '..'
  return { title: 'Actions', class: 'actions', cell: ({ name }) => droppable(name) && button('Drop', () => drop(name), { kind: 'quiet', small: true, name: `Drop the ${noun} ${name}` }) }
}
