import { api } from '../lib/api.js'
import { h } from '../lib/dom.js'
import { button } from './buttons.js'
import { live } from './states.js'

const pageSize = 100

/**
 * A live region for a list that may be too long to read whole.
 * @template Item
 * @param {Context} context
 * @param {string} path
 * @param {import('../lib/api.js').Options['query']} filter
 * @param {(items: Item[]) => Child} render
 * @param {number} [everyMs]
 */
export function paged(context, path, filter, render, everyMs) {
  let wanted = pageSize

  // It starts from the top each time, since the list may have changed there.
  async function load() {
    /** @type {Item[]} */
    const items = []
    for (let cursor = null; ; ) {
      const { data, pagination } = await api.get(path, { signal: context.signal, query: { ...filter, limit: pageSize, cursor } })
      items.push(...data)
      if (!pagination.has_more || items.length >= wanted) return { items, more: pagination.has_more }
      cursor = pagination.cursor
    }
  }

  function showMore() {
    wanted += pageSize
    return region.reload()
  }

  /** @type {ReturnType<typeof live>} */
  const region = live(context, load, ({ items, more }) => [render(items), more && h('div', { class: 'row centred' }, button('Show more', showMore))], everyMs)
  return region
}
