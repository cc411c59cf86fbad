// Neither a crawl nor a replay installs a service worker. A page that waits for one gets a registration without any.
(() => {
  let container;
  try {
    container = navigator.serviceWorker;
  } catch {
    // It throws in a frame with no origin. Pages test for the name before they use it.
    delete Navigator.prototype.serviceWorker;
  }
  if (!container) return;
  const registration = Object.assign(new EventTarget(), {
    installing: null,
    waiting: null,
    active: null,
    scope: `${origin}/`,
    update: async () => registration,
    unregister: async () => true,
  });
  const register = container.register.bind(container);
  const ready = new Promise((resolve) => {
    container.register = async (...values) => {
      await register(...values).catch(() => {}); // A replay lists what it refuses.
      resolve(registration);
      return registration;
    };
  });
  Object.defineProperty(container, "ready", { value: ready });
})();
