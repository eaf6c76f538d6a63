import { api } from '../lib/api.js'
import { h } from '../lib/dom.js'
import { mayConfigure } from '../lib/rights.js'
import { button } from '../ui/buttons.js'
import { card, table } from '../ui/content.js'
import { formDialog } from '../ui/dialogs.js'
import { field, input } from '../ui/forms.js'
import { toast } from '../ui/toast.js'

/** @param {BranchContext} context */
export async function extensionsPage(context) {
  const { branch, signal, refresh } = context
  const path = `/v1/branches/${branch.id}/extensions`
  /** @type {{data: {name: string, schema: string, version: string}[], available: string[], pagination: {has_more: boolean}}} */
  const { data, available, pagination } = await api.get(path, { signal })
  /** @type {typeof data} */
  const installed = pagination.has_more ? await api.list(path, { signal }) : data

  /** @param {string} name */
  const install = (name) => formDialog({
    title: `Install ${name}`,
    description: `Copies and restores of ${branch.slug} keep it.`,
    fields: field('Schema', input('schema', { placeholder: 'public' }), 'Optional. It is made if it is missing.'),
    submit: 'Install',
    action: ({ schema }, onProgress) => api.job('POST', path, { name, schema: schema.trim() || undefined }, onProgress),
    done() {
      toast(`Installed ${name}.`)
      return refresh()
    },
  })

  return [
    card({ title: 'Installed' }, table(installed, [
      { title: 'Name', class: 'text', cell: ({ name }) => h('code', null, name) },
      { title: 'Version', cell: ({ version }) => version },
      { title: 'Schema', class: 'text', cell: ({ schema }) => schema },
    ])),
    card({ title: 'Available', description: ['These need a superuser. The owner role installs trusted ones itself, with ', h('code', null, 'CREATE EXTENSION'), '.'] },
      available.length === 0
        ? h('p', { class: 'muted' }, 'There are no others. An admin can offer more through the policy ', h('code', null, 'allowed_extensions'), '.')
        : table(available, [
          { title: 'Name', class: 'text', cell: (name) => h('code', null, name) },
          {
            title: 'Actions',
            class: 'actions',
            cell: (name) => mayConfigure(context) && button('Install', () => install(name), { small: true, name: `Install ${name}` }),
          },
        ])),
  ]
}
