import { api } from '../lib/api.js'
import { h } from '../lib/dom.js'
import { mayWorkOn } from '../lib/rights.js'
import { button } from '../ui/buttons.js'
import { badge, facts, table, time } from '../ui/content.js'
import { formDialog } from '../ui/dialogs.js'
import { paged } from '../ui/paged.js'
import { empty } from '../ui/states.js'
import { toast } from '../ui/toast.js'

/** @type {Record<string, Tone>} */
const tones = { active: 'good', waiting: 'info', 'idle in transaction': 'warn' }

/** @param {BranchContext} context */
export function connectionsPage(context) {
  const path = `/v1/branches/${context.branch.id}/connections`

  /** @param {Connection} client */
  const end = (client) => formDialog({
    title: 'End this connection?',
    description: 'Its open transaction is rolled back. The client may connect again.',
    fields: facts([['Application', nameOf(client)], ['Address', client.address], ['Password of', client.shared ? 'Shared' : client.holder]]),
    submit: 'End connection',
    danger: true,
    action: () => api.delete(`${path}/${client.id}`),
    done() {
      toast('The connection has ended.')
      return list.reload()
    },
  })

  /** @param {Connection[]} clients */
  function render(clients) {
    if (clients.length === 0) return empty('plug', 'No client is connected', 'Clients appear here within seconds of logging in.')
    return table(clients, [
      {
        title: 'Application',
        class: 'text',
        cell: (client) => [nameOf(client), client.database_name !== context.branch.database_name && h('p', { class: 'hint' }, 'in ', client.database_name)],
      },
      { title: 'State', cell: ({ state, pin_reason: pin }) => [badge(state, tones[state]), pin && h('p', { class: 'hint' }, `pinned by ${pin}`)] },
      { title: 'Password of', class: 'text', cell: ({ shared, holder }) => (shared ? badge('shared', 'warn') : holder) },
      { title: 'Address', class: 'optional', cell: ({ address }) => h('code', null, address) },
      { title: 'Role', class: 'optional', cell: ({ role }) => h('code', null, role) },
      { title: 'Port', class: 'optional', cell: ({ port, pool_mode: mode }) => (mode ? `${port} (${mode})` : port) },
      { title: 'Connected', class: 'optional', cell: (client) => time(client.connected_at) },
      {
        title: 'Actions',
        class: 'actions',
        cell: (client) => mayWorkOn(context, context.branch) && button('End', () => end(client), { kind: 'danger', small: true, name: `End ${client.id}` }),
      },
    ])
  }

  /** @type {ReturnType<typeof paged>} */
  const list = paged(context, path, {}, render, 3000)
  return list
}

/** @param {Connection} client */
function nameOf(client) {
  return client.application_name || h('span', { class: 'muted' }, 'Unnamed')
}
