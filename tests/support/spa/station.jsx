import { useLoaderData } from "react-router";

export const loader = ({ params, request }) => fetch(`/api/tides?station=${params.name}`, { signal: request.signal });

export function Component() {
  const { name, height } = useLoaderData();
  return <><h1>{name}</h1><p>High water: {height} m</p><meter max="10" value={height} /></>;
}
