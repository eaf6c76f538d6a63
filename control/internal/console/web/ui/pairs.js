import { h } from '../lib/dom.js'
import { button } from './buttons.js'
import { fieldError, input } from './forms.js'

/**
 * Rows of a name and a value, in a form.
 * @param {string} noun What one row is.
 * @param {Record<string, string>} initial
 * @param {string[]} [suggestions] For the names.
 */
export function pairsEditor(noun, initial, suggestions = []) {
  const list = h('div', { class: 'pairs' })
  const known = h('datalist', { id: `${noun}-names` }, suggestions.map((value) => h('option', { value })))
  /** @type {Map<HTMLElement, () => [string, string]>} */
  const rows = new Map()

  function addRow(name = '', value = '') {
    const nameInput = input('', { value: name, placeholder: 'Name', 'aria-label': `Name of the ${noun}`, list: known.id, required: true })
    const valueInput = input('', { value, placeholder: 'Value', 'aria-label': `Value of the ${noun}` })
    const row = h('div', null, nameInput, valueInput)
    row.append(button('', () => {
      rows.delete(row)
      row.remove()
      add.focus()
    }, { kind: 'quiet', icon: 'close', name: `Remove the ${noun}` }))
    rows.set(row, () => [asTyped(nameInput, name), asTyped(valueInput, value)])
    list.append(row)
    return nameInput
  }

  const add = button(`Add a ${noun}`, () => addRow().focus(), { icon: 'plus', small: true })
  for (const [name, value] of Object.entries(initial)) addRow(name, value)

  return {
    element: h('div', { class: 'field' }, list, known, h('div', null, add)),
    read() {
      const pairs = [...rows.values()].map((readRow) => readRow())
      const repeated = pairs.find(([name], at) => pairs.findIndex(([other]) => other === name) !== at)
      if (repeated) throw fieldError('', `The ${noun} “${repeated[0]}” is there twice. Remove one.`)
      return Object.fromEntries(pairs)
    },
  }
}

/**
 * What a PATCH needs to turn one set of pairs into another, and nothing that would undo a colleague's change. A null removes.
 * @param {Record<string, string>} before
 * @param {Record<string, string>} after
 * @returns {Record<string, string | null>}
 */
export function changedPairs(before, after) {
  return Object.fromEntries([
    ...Object.keys(before).filter((name) => !Object.hasOwn(after, name)).map((name) => [name, null]),
    ...Object.entries(after).filter(([name, value]) => before[name] !== value),
  ])
}

/**
 * An input drops line breaks, which a value that was not edited must keep.
 * @param {HTMLInputElement} control
 * @param {string} original
 */
function asTyped(control, original) {
  return control.value === original.replace(/[\r\n]/g, '') ? original : control.value
}
