import { h } from '../lib/dom.js'
import { icon } from './icons.js'

const lifeMs = 5000
const maxToasts = 4

/**
 * Says how an action went. A failure or a warning stays until it is dismissed.
 * @param {string} message
 * @param {'good' | 'warn' | 'bad'} [tone]
 */
export function toast(message, tone = 'good') {
  const shelf = /** @type {HTMLElement} */ (document.getElementById('toasts'))
  /** @type {HTMLElement} */
  const element = h('div', { class: `toast ${tone}` },
    icon(tone === 'good' ? 'check' : 'alert'),
    h('span', null, message),
    h('button', { class: 'button quiet square', 'aria-label': 'Dismiss', onclick: () => element.remove() }, icon('close')))
  shelf.append(element)
  if (shelf.children.length > maxToasts) shelf.firstElementChild?.remove()
  if (tone === 'good') setTimeout(() => element.remove(), lifeMs)
}
