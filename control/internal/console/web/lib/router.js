const root = '/console/'

/** The addresses of pages. */
export const paths = {
  platform: (page = '') => root + page,
  /** @type {(id: string, page?: string) => string} */
  project: (id, page) => `${root}projects/${id}${page ? `/${page}` : ''}`,
  /** @type {(id: string, page?: string) => string} */
  branch: (id, page) => `${root}branches/${id}${page ? `/${page}` : ''}`,
}

/** Reads the address bar. Only a well-formed id counts as one, since it goes into the API's paths. */
export function currentPlace() {
  const path = location.pathname.slice(root.length).replace(/\/$/, '')
  const [, scope, id, page = ''] = /^(projects|branches)\/(\w+)(?:\/(.*))?$/.exec(path) ?? []
  return scope ? { scope, id, page } : { scope: 'platform', id: '', page: path }
}

/** @type {() => Promise<void>} */
let show = async () => {}

/** @param {string} address */
export function navigate(address) {
  if (new URL(address, location.href).href !== location.href) history.pushState(null, '', address)
  return show()
}

/** @param {() => Promise<void>} showPage Called now, and whenever the address changes. */
export function startRouter(showPage) {
  show = showPage
  addEventListener('popstate', show)
  document.addEventListener('click', (event) => {
    const link = event.target instanceof Element && event.target.closest('a')
    if (!link || event.defaultPrevented || event.ctrlKey || event.metaKey || event.shiftKey || event.altKey) return
    if (link.target || link.origin !== location.origin || !link.pathname.startsWith(root)) return
    if (link.hash && link.pathname === location.pathname) return
    event.preventDefault()
    navigate(link.href)
  })
  show()
}
