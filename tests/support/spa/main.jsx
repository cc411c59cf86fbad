import { createRoot } from "react-dom/client";
import { createBrowserRouter, Link, Outlet } from "react-router";
import { RouterProvider } from "react-router/dom";

function Layout() {
  return (
    <>
      <nav>
        <Link to="/">Home</Link> <Link to="/stations">Stations</Link>{" "}
        <button onClick={() => (location.href = "/stations/dover")}>Nearest station</button>
      </nav>
      <Outlet />
    </>
  );
}

const routes = [
  { index: true, element: <h1>Tide tables</h1> },
  { path: "stations", lazy: () => import("./stations.jsx") },
  { path: "stations/:name", lazy: () => import("./station.jsx") },
  { path: "*", element: <h1>No such route</h1> },
];
const router = createBrowserRouter([{ path: "/", Component: Layout, HydrateFallback: () => null, children: routes }]);
createRoot(document.getElementById("root")).render(<RouterProvider router={router} />);
