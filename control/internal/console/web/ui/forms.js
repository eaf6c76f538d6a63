import { ApiError } from '../lib/api.js'
import { fill, h, uniqueID } from '../lib/dom.js'
import { bytes, messageOf, sentence } from '../lib/format.js'
import { notice } from './content.js'
import { toast } from './toast.js'

/**
 * @param {Child} label
 * @param {HTMLElement} control Named like the API's field, so that an error about that field appears beside it.
 * @param {Child} [hint]
 */
export function field(label, control, hint) {
  control.id ||= uniqueID()
  control.setAttribute('aria-describedby', `${control.id}-hint ${control.id}-error`)
  return h('div', { class: 'field' },
    h('label', { for: control.id }, label), control,
    hint && h('p', { id: `${control.id}-hint`, class: 'hint' }, hint),
    h('p', { id: `${control.id}-error`, class: 'field-error', role: 'alert' }))
}

/**
 * @param {string} name
 * @param {import('../lib/dom.js').Attributes} [attributes]
 */
export function input(name, attributes) {
  return h('input', { name, type: 'text', autocomplete: 'off', autocapitalize: 'off', spellcheck: 'false', ...attributes })
}

/**
 * @param {string} name
 * @param {[value: string, label: string][]} options
 * @param {string | null} [chosen]
 */
export function select(name, options, chosen) {
  return h('select', { name }, options.map(([value, label]) => h('option', { value, selected: value === chosen }, label)))
}

/**
 * @param {string} name
 * @param {Child} label
 */
export function checkbox(name, label, checked = false) {
  return h('label', { class: 'checkbox' }, h('input', { type: 'checkbox', name, checked }), h('span', null, label))
}

/**
 * Radio buttons, each with a line that explains it.
 * @param {string} legend
 * @param {string} name
 * @param {[value: string, label: string, explanation: string][]} options
 * @param {string | null} chosen
 */
export function choices(legend, name, options, chosen) {
  return h('fieldset', { class: 'choices' }, h('legend', null, legend), options.map(([value, label, explanation]) =>
    h('label', null, h('input', { type: 'radio', name, value, checked: value === chosen }),
      h('span', null, h('strong', null, label), h('span', { class: 'hint' }, explanation)))))
}

/**
 * @typedef {object} FormOptions
 * @property {Child} [fields]
 * @property {string} submit The label of its button.
 * @property {boolean} [danger]
 * @property {Child} [buttons] Others, before that one.
 * @property {(values: Record<string, string>, onProgress: (job: Job) => void) => unknown} action
 */

/**
 * A form that is busy while its action runs, and keeps what was typed if that fails.
 * @param {FormOptions} options
 */
export function form({ fields, submit, danger, buttons, action }) {
  const outcome = h('div', { class: 'outcome' })
  const submitter = h('button', { type: 'submit', class: `button ${danger ? 'danger' : 'primary'}` }, submit)
  const element = h('form', { class: 'form', onsubmit }, fields, outcome, h('footer', null, buttons, submitter))

  /** @param {SubmitEvent} event */
  async function onsubmit(event) {
    event.preventDefault()
    if (submitter.ariaBusy) return
    submitter.ariaBusy = 'true'
    fill(outcome)
    for (const message of element.querySelectorAll('.field-error')) fill(message)
    for (const control of element.querySelectorAll('[aria-invalid]')) control.ariaInvalid = null
    const values = Object.fromEntries([...new FormData(element)].map(([name, value]) => [name, String(value)]))
    try {
      await action(values, (job) => fill(outcome, progress(job)))
      fill(outcome)
    } catch (error) {
      fill(outcome)
      showFailure(error)
    }
    submitter.ariaBusy = null
  }

  /** @param {unknown} error */
  function showFailure(error) {
    if (!element.isConnected) return toast(messageOf(error), 'bad')
    const name = error instanceof ApiError && error.body.field?.replace(/[.[].*/, '')
    const control = name && element.querySelector(`[name="${CSS.escape(name)}"]`)
    const message = control && control.closest('.field')?.querySelector('.field-error')
    if (!message || !(control instanceof HTMLElement)) return fill(outcome, notice('bad', messageOf(error)))
    fill(message, messageOf(error))
    control.ariaInvalid = 'true'
    control.closest('details')?.setAttribute('open', '')
    control.focus()
    message.scrollIntoView({ block: 'nearest' })
  }

  return element
}

/**
 * An error that a form shows beside the named field.
 * @param {string} name
 * @param {string} message
 */
export function fieldError(name, message) {
  return new ApiError(400, { field: name, message })
}

/** @param {Job} job */
function progress(job) {
  const { step = job.status === 'pending' ? 'waiting for its turn' : 'working', done_bytes: done = 0, expected_bytes: expected = 0 } = job.progress ?? {}
  return h('div', { class: 'progress' },
    h('progress', { 'aria-label': 'Progress', max: expected || null, value: expected ? Math.min(done, expected) : null }),
    h('p', { class: 'hint' }, sentence(done ? `${step}: ${bytes(done)}` : step), ' The work goes on if you close this.'))
}
