import { api } from '../lib/api.js'
import { h } from '../lib/dom.js'
import { button } from './buttons.js'
import { live } from './states.js'

const pageSize = 100

/**
 * A live region for a list that may be too long to read whole.
 * @template Item, Beside
 * @param {Context} context
 * @param {string} path
 * @param {import('../lib/api.js').Options['query']} filter
 * @param {(items: Item[], rest: {more: boolean, beside: Beside}) => Child} render
 * @param {number} [everyMs]
 * @param {() => Promise<Beside>} [loadBeside] Reads what is shown together with the list.
 */
export function paged(context, path, filter, render, everyMs, loadBeside) {
  let wanted = pageSize

  // It starts from the top each time, since the list may have changed there.
  async function load() {
    /** @type {Item[]} */
    const items = []
    const beside = /** @type {Beside} */ (await loadBeside?.())
    for (let cursor = null; ; ) {
      const { data, pagination } = await api.get(path, { signal: context.signal, query: { ...filter, limit: pageSize, cursor } })
      items.push(...data)
      if (!pagination.has_more || items.length >= wanted) return { items, more: pagination.has_more, beside }
      cursor = pagination.cursor
    }
  }

  function showMore() {
    wanted += pageSize
    return region.reload()
  }

  /** @type {ReturnType<typeof live>} */
  const region = live(context, load, ({ items, more, beside }) => [render(items, { more, beside }), more && h('div', { class: 'row centred' }, button('Show more', showMore))], everyMs)
  return region
}
