import { fill, h } from '../lib/dom.js'
import { dateTime } from '../lib/format.js'
import { button } from './buttons.js'
import { codeBlock, notice } from './content.js'
import { dialog } from './dialogs.js'

export const mask = '••••••••'

/**
 * Shows a new token, which cannot be read again.
 * @param {string} title
 * @param {string} token
 * @param {string} expiresAt
 */
export function showToken(title, token, expiresAt) {
  const block = h('div', null, codeBlock('the token', token, `paseto_v4_${mask}`))
  const reveal = button('Show', () => {
    fill(block, codeBlock('the token', token))
    reveal.remove()
  }, { icon: 'eye' })
  /** @type {HTMLDialogElement} */
  const element = dialog({ title, description: `It works until ${dateTime(expiresAt)}.` },
    notice('warn', 'Copy it now. It cannot be shown again.'),
    block,
    h('div', { class: 'form' }, h('footer', null, reveal, button('Done', () => element.close(), { kind: 'primary' }))))
}
