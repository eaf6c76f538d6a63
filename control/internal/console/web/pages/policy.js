import { api } from '../lib/api.js'
import { h } from '../lib/dom.js'
import { number, sentence } from '../lib/format.js'
import { menu } from '../ui/buttons.js'
import { badge, pageHeader, table } from '../ui/content.js'
import { formDialog } from '../ui/dialogs.js'
import { field, input, select } from '../ui/forms.js'
import { toast } from '../ui/toast.js'

/** @param {Context} context */
export function platformPolicyPage(context) {
  return policyPage(context, '/v1/policy', 'platform', pageHeader('Platform policy', 'The defaults and bounds of every project. A change needs no restart.'))
}

/** @param {ProjectContext} context */
export function projectPolicyPage(context) {
  return policyPage(context, `/v1/projects/${context.project.id}/policy`, 'project', pageHeader('Project policy', 'A value that is set here wins over the platform’s. Only admins see this page.'))
}

/**
 * @param {Context} context
 * @param {string} path
 * @param {PolicyValue['source']} level
 * @param {Child} header
 */
async function policyPage({ signal, refresh }, path, level, header) {
  /** @type {PolicyValue[]} */
  const values = await api.list(path, { signal })

  /** @type {(entry: PolicyValue, value: string | number | null) => Promise<void>} */
  const set = async ({ name }, value) => {
    await api.patch(path, { [name]: value })
    toast(`Saved ${name}.`)
  }

  /** @param {PolicyValue} entry */
  const edit = (entry) => formDialog({
    title: entry.name,
    description: sentence(entry.description),
    fields: field('Value', control(entry), [entry.max !== undefined && `From ${shown(entry.min ?? 0)} to ${shown(entry.max)}. `, `The default is ${shown(entry.default)}.`]),
    submit: 'Save value',
    action: (typed) => set(entry, typeof entry.value === 'number' ? Number(typed[entry.name]) : typed[entry.name]),
    done: refresh,
  })

  return [header, table(values, [
    { title: 'Name', class: 'text', cell: (entry) => [h('code', null, entry.name), h('div', { class: 'hint' }, sentence(entry.description))] },
    { title: 'Value', class: 'number', cell: (entry) => h('div', { class: 'clipped' }, h('strong', null, shown(entry.value))) },
    { title: 'Set by', class: 'optional', cell: (entry) => badge(entry.source, entry.source === level ? 'info' : 'neutral') },
    { title: 'Actions', class: 'actions', cell: (entry) => menu(`Actions for ${entry.name}`, [
      { label: 'Change', action: () => edit(entry) },
      entry.source === level && { label: 'Restore the default', action: () => set(entry, null).then(refresh) },
    ]) },
  ])]
}

/** @param {string | number} value */
function shown(value) {
  return typeof value === 'number' ? number(value, 6) : value || 'none'
}

/** @param {PolicyValue} entry */
function control({ name, value, choices, min, max }) {
  if (choices) return select(name, choices.map((choice) => [choice, choice]), String(value))
  return input(name, typeof value === 'number' ? { type: 'number', required: true, step: 'any', min, max, value } : { value })
}
